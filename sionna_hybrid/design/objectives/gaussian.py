"""The rate of Gaussian inputs: water-filling."""

import tensorflow as tf

from sionna_hybrid.design.band import Rate
from sionna_hybrid.design.baseband.eigenmodes import OnEigenmodes
from sionna_hybrid.design.baseband.water_filling import water_filling
from sionna_hybrid.design.mode_rates import water_filled_rate
from sionna_hybrid.design.problem import Problem


class Gaussian(OnEigenmodes):
    name = "gaussian"
    takes_alphabet = False

    def shares(self, gains: tf.Tensor, problem: Problem) -> tf.Tensor:
        return water_filling(gains)

    def phase_rate(self) -> Rate:
        return water_filled_rate


OBJECTIVE = Gaussian()
