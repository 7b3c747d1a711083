"""The one ascent: a rate, climbed over the hardware's phases and the streams' own parameters.

Narrowband is a band of one subcarrier, and a receiver's combiner climbs on the adjoint channel.
Only the span of the analog matrix counts, so a rate sees the channel behind orthonormal beams.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.factorization.objective import step_scale
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.bands import behind, stacked
from sionna_hybrid.numerics.batching import best_of, select
from sionna_hybrid.numerics.linalg import abs2, eigh, epsilon, real_embedding, to_complex
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize
from sionna_hybrid.precoding import grid

# The cost is the logarithm of the rate, so these are the shares that three steps must still add.
_PHASES_ALONE: dict[str, Any] = {
    "stop": Stop(relative=0.0, absolute=2e-4, max_iterations=200),
    "memory": 3,
}
# With the streams free as well the valleys are narrower. A saturated stream gives up its power at
# no cost, until its rate falls off a cliff.
_WITH_STREAMS: dict[str, Any] = {
    "stop": Stop(relative=0.0, absolute=3e-5, max_iterations=300),
    "memory": 6,
    "has_cliffs": True,
}
# Of `step_scale`.
_FLOORS = (0.3, 1e-3)
# The phases' ascent looks at no more subcarriers than this, so it does not grow with the band.
MAX_SUBCARRIERS = 64
# Channel coefficients worked on at a time.
_WIDTH = 2**20
# Rates closer than this share are equal up to rounding, which must not choose between them.
_TIE = 1e-6


class Band(NamedTuple):
    """The subcarriers that share an analog matrix."""

    a: tf.Tensor  # [batch, K, rows, Nt], the channel over unit noise, at full power
    given: tf.Tensor  # [batch, K, n], the rate's constants: shares of the power, or weights


class Slopes(NamedTuple):
    """A rate, and its derivatives in the conjugates of its arguments."""

    total: tf.Tensor  # [batch], positive
    in_a: tf.Tensor
    in_streams: tf.Tensor | None = None


# Of `a` behind the beams, `given` and the streams' parameters, all in double precision.
Rate = Callable[[tf.Tensor, tf.Tensor, tf.Tensor | None], Slopes]


class Summit(NamedTuple):
    """Where an ascent ended, and how. What was not climbed over is `None`."""

    f_rf: Any  # [batch, Nt, Nrf]
    streams: Any  # [batch, K, ...], complex, with a mean energy of 1 a subcarrier
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]


def climb(
    band: Band, rate: Rate, hardware: Hardware, f_rf: tf.Tensor, streams: tf.Tensor | None = None
) -> Summit:
    """Climbs from `f_rf` and, if the rate has any, from `streams`. It ends on the phase grid."""
    free, num_phases = hardware.with_free_phases(), f_rf.shape[1:].num_elements()

    def point(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor | None]:
        phases = tf.reshape(x[:, :num_phases], [-1, *f_rf.shape[1:]])
        own = None if streams is None else _as_complex(x[:, num_phases:], streams.shape)
        return analog_matrix(free, phases), own

    def cost(x: tf.Tensor, band: Band) -> Evaluation:
        return evaluate(band, rate, *point(x))

    parts = [_flat(tf.math.angle(f_rf))] + ([] if streams is None else [_as_real(streams)])
    settings = _PHASES_ALONE if streams is None else _WITH_STREAMS
    end = minimize(cost, tf.concat(parts, -1), band, **settings, width=_width(band))
    f_rf, streams = point(end.x)
    streams = None if streams is None else _at_unit_power(streams)[0]
    if hardware.phase_bits is None:
        return Summit(f_rf, streams, end.iterations, end.converged)
    data = (band,) if streams is None else (band, streams)
    last = _walk(data, rate, hardware, grid.rounded(_survey(rate), data, f_rf, hardware))
    return Summit(
        last.f_rf, streams, end.iterations + last.iterations, end.converged & last.converged
    )


def climb_on(band: Band, rate: Rate, hardware: Hardware, f_rf: tf.Tensor) -> Summit:
    """Like `climb` from an `f_rf` that the hardware can make, and never ends below it."""
    if hardware.phase_bits is None:
        return climb(band, rate, hardware, f_rf)
    return _walk((band,), rate, hardware, f_rf)


def climb_streams(band: Band, rate: Rate, streams: tf.Tensor) -> Summit:
    """Climbs from `streams` alone, on a `band` that is behind its beams already."""

    def cost(x: tf.Tensor, band: Band) -> Evaluation:
        return evaluate(band, rate, None, _as_complex(x, streams.shape))

    end = minimize(cost, _as_real(streams), band, **_WITH_STREAMS, width=_width(band))
    streams, _ = _at_unit_power(_as_complex(end.x, streams.shape))
    return Summit(None, streams, end.iterations, end.converged)


def evaluate(
    band: Band, rate: Rate, f_rf: tf.Tensor | None, streams: tf.Tensor | None = None
) -> Evaluation:
    """Minus the logarithm of the rate, as a function of the phases and then of the streams."""
    a, parts = band.a, []
    if f_rf is not None:
        beams, whiten = orthonormal(f_rf)
        a = behind(a, beams)
    if streams is not None:
        streams, factor = _at_unit_power(streams)
    slopes = _slopes(rate, a, band.given, streams)
    total = slopes.total + 1e-30

    def relative(slope: tf.Tensor) -> tf.Tensor:
        return tf.cast(_times(slope, 1 / total), a.dtype)

    if f_rf is not None:
        wanted = tf.matmul(stacked(band.a), stacked(relative(slopes.in_a)), adjoint_a=True)
        parts.append(_in_phases(wanted, f_rf, beams, whiten))
    if streams is not None:
        parts.append(_in_streams(relative(slopes.in_streams), streams, factor))
    gradient, scale = (tf.concat(list(part), -1) for part in zip(*parts, strict=True))
    return Evaluation(tf.cast(-tf.math.log(total), gradient.dtype), gradient, scale)


def better(
    first: tf.Tensor, second: tf.Tensor, band: Band, rate: Rate, streams: tf.Tensor | None = None
) -> tf.Tensor:
    """Item by item, the analog matrix with the higher rate; `first` where they tie."""
    ours, theirs = (rate_behind(f_rf, band, rate, streams) for f_rf in (first, second))
    return select(is_higher(theirs, ours), second, first)


def rate_behind(
    f_rf: tf.Tensor, band: Band, rate: Rate, streams: tf.Tensor | None = None
) -> tf.Tensor:
    return _slopes(rate, behind(band.a, orthonormal(f_rf)[0]), band.given, streams).total


def highest(ends: Any, rates: tf.Tensor, count: int) -> Any:
    """Of each `count` items in a row, the first whose rate ties with the highest."""
    return best_of(ends, -tf.math.log(rates + 1e-30), count, 10 * _TIE)


def is_higher(rate: tf.Tensor, other: tf.Tensor) -> tf.Tensor:
    """Whether `rate` exceeds `other` by more than rounding."""
    return rate > (1 + _TIE) * other


def orthonormal(f_rf: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Beams `f_rf` T that are orthonormal, and T: a cheap `whitening` for inner loops."""
    exact = tf.cast(f_rf, tf.complex128)
    identity = tf.eye(f_rf.shape[-1], batch_shape=tf.shape(f_rf)[:1], dtype=exact.dtype)
    # The ridge fades out the directions that `whitening` would drop.
    ridge = max(epsilon(f_rf.dtype), 1e-12)
    root = tf.linalg.cholesky(tf.matmul(exact, exact, adjoint_a=True) + ridge * identity)
    whiten = tf.linalg.triangular_solve(root, identity, adjoint=True)
    return tf.cast(exact @ whiten, f_rf.dtype), tf.cast(whiten, f_rf.dtype)


def evenly_spread(count: int, most: int = MAX_SUBCARRIERS) -> np.ndarray:
    """An index from each of at `most` so many equal parts of `count`."""
    size = min(count, most)
    return ((np.arange(size) + 0.5) * count / size).astype(np.int32)


def _walk(data: tuple[Any, ...], rate: Rate, hardware: Hardware, f_rf: tf.Tensor) -> Summit:
    end = grid.walk(_survey(rate), data, f_rf, hardware, _width(data[0]))
    return Summit(analog_matrix(hardware, end.point.phases), None, end.iterations, end.converged)


def _survey(rate: Rate) -> grid.Survey:
    """For the constants `(band,)` or `(band, streams)`."""

    def survey(f_rf: tf.Tensor, data: tuple[Any, ...]) -> grid.Surroundings:
        band, streams = data[0], data[1] if data[1:] else None
        beams, whiten = orthonormal(f_rf)
        slopes = _slopes(rate, behind(band.a, beams), band.given, streams)
        total = slopes.total + 1e-30
        relative = tf.cast(_times(slopes.in_a, 1 / total), f_rf.dtype)
        wanted = tf.matmul(stacked(band.a), stacked(relative), adjoint_a=True)
        # `wanted` is M · beams for the rate's slope M in their projector. This gives a root of M.
        inside = tf.cast(tf.matmul(beams, wanted, adjoint_a=True), tf.complex128)
        values, vectors = eigh(real_embedding(inside + tf.linalg.adjoint(inside)) / 2)
        weights = tf.math.rsqrt(tf.abs(values) + 1e-4 * tf.abs(values[:, -1:]) + 1e-30)
        size = f_rf.shape[-1]
        root = tf.matmul(vectors * weights[:, None], vectors[:, :size], transpose_b=True)
        target = wanted @ tf.cast(tf.complex(root[:, :size], root[:, size:]), f_rf.dtype)
        return grid.Surroundings(tf.math.log(total), target, beams, whiten)

    return survey


def _in_phases(
    wanted: tf.Tensor, f_rf: tf.Tensor, beams: tf.Tensor, whiten: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The cost's gradient and step scale, from the slope `wanted` in the beams."""
    inside = tf.matmul(beams, wanted, adjoint_a=True)
    # Only the span counts, so a move inside it changes nothing.
    pull = tf.matmul(wanted - beams @ inside, whiten, adjoint_b=True) * tf.math.conj(f_rf)
    load = tf.reduce_sum(tf.math.real((whiten @ inside) * tf.math.conj(whiten)), -1)
    weight = load[:, None] * tf.reduce_max(abs2(f_rf), -2, keepdims=True)
    return _flat(-2 * tf.math.imag(pull)), _flat(step_scale(pull, weight, *_FLOORS))


def _in_streams(
    slope: tf.Tensor, streams: tf.Tensor, factor: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The same for streams that `factor` brought to unit power."""
    count, factor = streams.shape[1], factor[:, None]
    slope, streams = _as_real(slope), _as_real(streams)
    # What a unit of power is worth. At the summit it is the curvature of every stream alike.
    price = tf.reduce_sum(slope * streams, -1, keepdims=True) / count
    scale = 0.5 / (tf.maximum(price, 1e-12) * tf.square(factor))
    return 2 * factor * (price * streams - slope), scale + tf.zeros_like(slope)


def _slopes(rate: Rate, a: tf.Tensor, given: tf.Tensor, streams: tf.Tensor | None) -> Slopes:
    streams = None if streams is None else tf.cast(streams, tf.complex128)
    return rate(tf.cast(a, tf.complex128), tf.cast(given, tf.float64), streams)


def _at_unit_power(streams: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    factor = tf.math.rsqrt(tf.reduce_sum(_flat(abs2(streams)), -1) / streams.shape[1] + 1e-20)
    return _times(streams, factor), factor


def _times(x: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
    return x * to_complex(factor)[(..., *[None] * (x.shape.rank - 1))]


def _flat(x: tf.Tensor) -> tf.Tensor:
    return tf.reshape(x, [-1, x.shape[1:].num_elements()])


def _as_real(x: tf.Tensor) -> tf.Tensor:
    return tf.concat([_flat(tf.math.real(x)), _flat(tf.math.imag(x))], -1)


def _as_complex(x: tf.Tensor, shape: tf.TensorShape) -> tf.Tensor:
    return tf.reshape(tf.complex(*tf.split(x, 2, -1)), [-1, *shape[1:]])


def _width(band: Band) -> int:
    return max(1, _WIDTH // math.prod(band.a.shape[1:]))
