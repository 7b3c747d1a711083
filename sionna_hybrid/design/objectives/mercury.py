"""An alphabet's mutual information with one stream per eigenmode: mercury/water-filling."""

import tensorflow as tf

from sionna_hybrid.design.baseband.eigenmodes import OnEigenmodes
from sionna_hybrid.design.baseband.mercury import mercury_filling
from sionna_hybrid.design.problem import Problem


class Mercury(OnEigenmodes):
    name = "mercury"
    needs_alphabet = True

    def shares(self, gains: tf.Tensor, problem: Problem) -> tf.Tensor:
        assert problem.alphabet is not None
        if problem.num_streams == 1:
            return tf.ones_like(gains)
        return mercury_filling(gains, problem.alphabet)


OBJECTIVE = Mercury()
