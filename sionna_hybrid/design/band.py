"""The subcarriers that share an analog part, and a rate on them behind its beams."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.hardware.delays import Setting, matrices
from sionna_hybrid.numerics.bands import behind
from sionna_hybrid.numerics.batching import Nest, best_of, select
from sionna_hybrid.numerics.linalg import epsilon

# The phases' ascent looks at no more subcarriers than this, so it does not grow with the band.
MAX_SUBCARRIERS = 64
# Rates closer than this share are equal up to rounding, which must not choose between them.
_TIE = 1e-6


class Band(NamedTuple):
    """The subcarriers that share an analog part."""

    a: tf.Tensor  # [batch, K, rows, Nt], the channel over unit noise, at full power
    given: tf.Tensor  # [batch, K, n], the rate's constants: shares of the power, or weights
    frequencies: Any = ()  # [batch, K], in Hz; only delay lines need them


class Slopes(NamedTuple):
    """A rate, and its derivatives in the conjugates of its arguments."""

    total: tf.Tensor  # [batch], positive
    in_a: tf.Tensor
    in_streams: tf.Tensor | None = None


# Of `a` behind the beams, `given` and the streams' parameters, all in double precision.
Rate = Callable[[tf.Tensor, tf.Tensor, tf.Tensor | None], Slopes]


def slopes_of(rate: Rate, a: tf.Tensor, given: tf.Tensor, streams: tf.Tensor | None) -> Slopes:
    streams = None if streams is None else tf.cast(streams, tf.complex128)
    return rate(tf.cast(a, tf.complex128), tf.cast(given, tf.float64), streams)


def rate_behind(
    setting: Setting, band: Band, rate: Rate, streams: tf.Tensor | None = None
) -> tf.Tensor:
    beams, _ = orthonormal(matrices(setting, band.frequencies))
    return slopes_of(rate, behind(band.a, beams), band.given, streams).total


def better(
    first: Setting, second: Setting, band: Band, rate: Rate, streams: tf.Tensor | None = None
) -> Setting:
    """Item by item, the setting with the higher rate; `first` where they tie."""
    ours, theirs = (rate_behind(setting, band, rate, streams) for setting in (first, second))
    return select(is_higher(theirs, ours), second, first)


def highest(ends: Any, rates: tf.Tensor, count: int) -> Any:
    """Of each `count` items in a row, the first whose rate ties with the highest."""
    return best_of(ends, -tf.math.log(rates + 1e-30), count, 10 * _TIE)


def is_higher(rate: tf.Tensor, other: tf.Tensor) -> tf.Tensor:
    """Whether `rate` exceeds `other` by more than rounding."""
    return rate > (1 + _TIE) * other


def orthonormal(f_rf: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Beams `f_rf` T that are orthonormal, and T: a cheap `whitening` for inner loops."""
    exact = tf.cast(f_rf, tf.complex128)
    batch_shape = [tf.shape(f_rf)[0], *f_rf.shape[1:-2]]
    identity = tf.eye(f_rf.shape[-1], batch_shape=batch_shape, dtype=exact.dtype)
    # The ridge fades out the directions that `whitening` would drop.
    ridge = max(epsilon(f_rf.dtype), 1e-12)
    root = tf.linalg.cholesky(tf.matmul(exact, exact, adjoint_a=True) + ridge * identity)
    whiten = tf.linalg.triangular_solve(root, identity, adjoint=True)
    return tf.cast(exact @ whiten, f_rf.dtype), tf.cast(whiten, f_rf.dtype)


def evenly_spread(count: int, most: int = MAX_SUBCARRIERS) -> np.ndarray:
    """An index from each of at `most` so many equal parts of `count`."""
    size = min(count, most)
    return ((np.arange(size) + 0.5) * count / size).astype(np.int32)


def thinned(band: Nest, size: int = MAX_SUBCARRIERS) -> Nest:
    """At most `size` of the subcarriers, evenly spread, through nested records."""
    return tf.nest.map_structure(
        lambda x: tf.gather(x, evenly_spread(x.shape[1], size), axis=1), band
    )
