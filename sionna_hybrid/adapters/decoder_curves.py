"""The block error rate of the 5G code under Sionna's decoder, from a link's BICM rate.

`python benchmarks/adaptation.py calibrate` measures the table.
"""

from collections.abc import Sequence

import numpy as np
import tensorflow as tf

# Near the usual 1,024, and a multiple of most numbers of bits that a channel use carries.
BLOCK_LENGTH = 1008
# The code rate; the BICM rate, over the bits sent, at which half the blocks are lost; and the
# standard deviation of that threshold between blocks.
_MEASURED = np.array(
    [
        (0.20, 0.242, 0.025),
        (0.26, 0.304, 0.026),
        (0.32, 0.371, 0.024),
        (0.38, 0.433, 0.024),
        (0.44, 0.493, 0.026),
        (0.50, 0.554, 0.025),
        (0.56, 0.615, 0.023),
        (0.62, 0.672, 0.024),
        (0.68, 0.727, 0.024),
        (0.74, 0.782, 0.023),
        (0.80, 0.834, 0.021),
        (0.86, 0.888, 0.017),
        (0.92, 0.940, 0.015),
    ]
)
# In standard deviations: how far the threshold of the hardest precoder lies above that of all.
_CAUTION = 0.3
CODERATES = tuple(_MEASURED[:, 0].tolist())


def predicted_bler(share: tf.Tensor, coderates: Sequence[float]) -> tf.Tensor:
    """`[..., coderates]` for links whose BICM rate is `share` `[...]` of the bits sent."""
    middle, spread = (np.interp(coderates, _MEASURED[:, 0], _MEASURED[:, i]) for i in (1, 2))
    return tf.math.erfc((share[..., None] - middle - _CAUTION * spread) / (spread * np.sqrt(2))) / 2
