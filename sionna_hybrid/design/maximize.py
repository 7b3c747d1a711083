"""The one ascent: a rate, climbed over the hardware's parameters and the streams' own.

Narrowband is a band of one subcarrier, and a receiver's combiner climbs on the adjoint channel.
Only the span of the analog matrix counts, so a rate sees the channel behind orthonormal beams.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import tensorflow as tf

from sionna_hybrid.design import quantize as grid
from sionna_hybrid.design.band import Band, Rate, highest, orthonormal, rate_behind, slopes_of
from sionna_hybrid.factorization.objective import step_scale
from sionna_hybrid.hardware.delays import DelayLines, Setting, at_carrier, matrices
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.bands import behind, stacked
from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.numerics.linalg import abs2, eigh, real_embedding, to_complex
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize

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
# Channel coefficients worked on at a time.
_WIDTH = 2**20

# From the gradient in each subcarrier's phases, and a step scale, to both in flat parameters.
Chain = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor]]


class Summit(NamedTuple):
    """Where an ascent ended, and how. What was not climbed over is `None`."""

    setting: Setting
    streams: Any  # [batch, K, ...], complex, with a mean energy of 1 a subcarrier
    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]


def climb(
    band: Band, rate: Rate, hardware: Hardware, start: Setting, streams: tf.Tensor | None = None
) -> Summit:
    """Climbs from `start` and, if the rate has any, from `streams`. It ends on the phase grid."""
    shape = at_carrier(start).shape
    lines = DelayLines(hardware, shape[1]) if hardware.num_delays else None
    first = lines.parameters(start) if lines else _flat(tf.math.angle(start))
    size = first.shape[1]

    def point(x: tf.Tensor) -> tuple[Setting, tf.Tensor | None]:
        own = None if streams is None else _as_complex(x[:, size:], streams.shape)
        if lines:
            return lines.setting(x), own
        phases = tf.reshape(x[:, :size], [-1, *shape[1:]])
        return analog_matrix(hardware.with_free_phases(), phases), own

    def cost(x: tf.Tensor, band: Band) -> Evaluation:
        setting, own = point(x)
        chain = functools.partial(lines.slopes, x, band.frequencies) if lines else _as_they_are
        return evaluate(band, rate, matrices(setting, band.frequencies), own, chain)

    parts = [first] + ([] if streams is None else [_as_real(streams)])
    settings = _PHASES_ALONE if streams is None else _WITH_STREAMS
    end = minimize(cost, tf.concat(parts, -1), band, **settings, width=_width(band))
    setting, streams = point(end.x)
    streams = None if streams is None else _at_unit_power(streams)[0]
    if hardware.phase_bits is None:
        return Summit(setting, streams, end.iterations, end.converged)
    last = _on_the_grid(band, rate, hardware, setting, streams, is_there=False)
    return Summit(
        last.setting, streams, end.iterations + last.iterations, end.converged & last.converged
    )


def climb_on(band: Band, rate: Rate, hardware: Hardware, start: Setting) -> Summit:
    """Like `climb` from a `start` that the hardware can make, and never ends below it."""
    if hardware.phase_bits is None:
        return climb(band, rate, hardware, start)
    return _on_the_grid(band, rate, hardware, start, None, is_there=True)


def best_of_climbs(
    band: Band, rate: Rate, hardware: Hardware, starts: Setting, count: int
) -> Summit:
    """The highest summit from each item's `count` `starts`, which follow one another."""
    band = repeat(band, count)
    end = climb(band, rate, hardware, starts)
    ends = end.setting, end.iterations, end.converged
    setting, *ending = highest(ends, rate_behind(end.setting, band, rate), count)
    return Summit(setting, None, *ending)


def climb_streams(band: Band, rate: Rate, streams: tf.Tensor) -> Summit:
    """Climbs from `streams` alone, on a `band` that is behind its beams already."""

    def cost(x: tf.Tensor, band: Band) -> Evaluation:
        return evaluate(band, rate, None, _as_complex(x, streams.shape))

    end = minimize(cost, _as_real(streams), band, **_WITH_STREAMS, width=_width(band))
    streams, _ = _at_unit_power(_as_complex(end.x, streams.shape))
    return Summit(None, streams, end.iterations, end.converged)


def _as_they_are(gradient: tf.Tensor, scale: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return _flat(gradient), _flat(scale)


def evaluate(
    band: Band,
    rate: Rate,
    f_rf: tf.Tensor | None,
    streams: tf.Tensor | None = None,
    chain: Chain = _as_they_are,
) -> Evaluation:
    """Minus the logarithm of the rate, as a function of the phases and then of the streams."""
    a, parts = band.a, []
    if f_rf is not None:
        beams, whiten = orthonormal(f_rf)
        a = behind(a, beams)
    if streams is not None:
        streams, factor = _at_unit_power(streams)
    slopes = slopes_of(rate, a, band.given, streams)
    total = slopes.total + 1e-30

    def relative(slope: tf.Tensor) -> tf.Tensor:
        return tf.cast(_times(slope, 1 / total), a.dtype)

    if f_rf is not None:
        wanted = _in_beams(band.a, relative(slopes.in_a), beams)
        parts.append(chain(*_in_phases(wanted, f_rf, beams, whiten)))
    if streams is not None:
        parts.append(_in_streams(relative(slopes.in_streams), streams, factor))
    gradient, scale = (tf.concat(list(part), -1) for part in zip(*parts, strict=True))
    return Evaluation(tf.cast(-tf.math.log(total), gradient.dtype), gradient, scale)


def _on_the_grid(
    band: Band,
    rate: Rate,
    hardware: Hardware,
    start: Setting,
    streams: tf.Tensor | None,
    is_there: bool,
) -> Summit:
    """Rounds the phases unless `start` `is_there` already, and walks on. All else is held."""

    def with_phases(f_rf: tf.Tensor, held: Setting) -> Setting:
        return held._replace(f_rf=f_rf) if hardware.num_delays else f_rf

    def survey(f_rf: tf.Tensor, data: tuple[Band, Setting, Any]) -> grid.Surroundings:
        band, held, own = data
        f_rf = matrices(with_phases(f_rf, held), band.frequencies)
        return _surroundings(f_rf, band, rate, None if streams is None else own)

    data, f_rf = (band, start, () if streams is None else streams), at_carrier(start)
    if not is_there:
        f_rf = grid.rounded(survey, data, f_rf, hardware)
    end = grid.walk(survey, data, f_rf, hardware, _width(band))
    setting = with_phases(analog_matrix(hardware, end.point.phases), start)
    return Summit(setting, None, end.iterations, end.converged)


def _surroundings(
    f_rf: tf.Tensor, band: Band, rate: Rate, streams: tf.Tensor | None
) -> grid.Surroundings:
    beams, whiten = orthonormal(f_rf)
    slopes = slopes_of(rate, behind(band.a, beams), band.given, streams)
    total = slopes.total + 1e-30
    wanted = _in_beams(band.a, tf.cast(_times(slopes.in_a, 1 / total), f_rf.dtype), beams)
    # `wanted` is M · beams for the rate's slope M in their projector. This gives a root of M.
    inside = tf.cast(tf.matmul(beams, wanted, adjoint_a=True), tf.complex128)
    values, vectors = eigh(real_embedding(inside + tf.linalg.adjoint(inside)) / 2)
    weights = tf.math.rsqrt(tf.abs(values) + 1e-4 * tf.abs(values[..., -1:]) + 1e-30)
    size = f_rf.shape[-1]
    root = tf.matmul(vectors * weights[..., None, :], vectors[..., :size, :], transpose_b=True)
    target = wanted @ tf.cast(tf.complex(*tf.split(root, 2, -2)), f_rf.dtype)
    return grid.Surroundings(tf.math.log(total), f_rf, target, beams, whiten)


def _in_beams(a: tf.Tensor, slope: tf.Tensor, beams: tf.Tensor) -> tf.Tensor:
    """A `slope` in `a` behind `beams` as one in the beams, summed over all that share them."""
    if beams.shape.rank == 3:
        a, slope = stacked(a), stacked(slope)
    return tf.matmul(a, slope, adjoint_a=True)


def _in_phases(
    wanted: tf.Tensor, f_rf: tf.Tensor, beams: tf.Tensor, whiten: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The cost's gradient and step scale, from the slope `wanted` in the beams."""
    inside = tf.matmul(beams, wanted, adjoint_a=True)
    # Only the span counts, so a move inside it changes nothing.
    pull = tf.matmul(wanted - beams @ inside, whiten, adjoint_b=True) * tf.math.conj(f_rf)
    load = tf.reduce_sum(tf.math.real((whiten @ inside) * tf.math.conj(whiten)), -1)
    weight = load[..., None, :] * tf.reduce_max(abs2(f_rf), -2, keepdims=True)
    gradient = -2 * tf.math.imag(pull)
    if f_rf.shape.rank == 4:
        pull, weight = tf.reduce_sum(pull, 1), tf.reduce_sum(weight, 1)
    return gradient, step_scale(pull, weight, *_FLOORS)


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
