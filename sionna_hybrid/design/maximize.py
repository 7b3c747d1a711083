"""A rate, maximised over a network's parameters and the streams' own, and its implicit gradient.

Under one total power only the span of F_RF counts, so a rate sees the channel behind orthonormal
beams. `general.py` serves the problems for which that does not hold.
"""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from sionna_hybrid.design import quantize
from sionna_hybrid.design.analog import orthonormal
from sionna_hybrid.design.band import (
    TIE_OF_STARTS,
    Band,
    Rate,
    Score,
    Slopes,
    log_slopes,
    slope_in_beams,
    times,
)
from sionna_hybrid.factorization.objective import step_scale
from sionna_hybrid.hardware.network import AnalogState
from sionna_hybrid.numerics.bands import as_complex, as_real, effective, flat
from sionna_hybrid.numerics.batching import best_of, repeat
from sionna_hybrid.numerics.derivatives import implicit_minimum
from sionna_hybrid.numerics.linalg import abs2
from sionna_hybrid.numerics.minimize import Evaluation, Race, Stop, minimize

# The cost is the logarithm of the rate, so these are the shares that three steps must still add.
# With the streams free as well the valleys are narrower.
_PHASES_STOP = Stop(relative=0.0, absolute=2e-4, max_iterations=200)
_STREAMS_STOP = Stop(relative=0.0, absolute=3e-5, max_iterations=300)
# Enough to tell the best start, and for phases that will be quantised.
_ROUGH_STOP = _PHASES_STOP._replace(absolute=6e-3)
# From a start near the maximum each step gains far less than the last, so the stop may be looser.
_NEAR_LENIENCE = 30.0
_PHASES_MEMORY, _STREAMS_MEMORY = 3, 6
# Of `step_scale`.
_FLOORS = (0.3, 1e-3)
# Channel coefficients worked on at a time.
_WIDTH = 2**20


class Ending(NamedTuple):
    """How searches ended."""

    iterations: tf.Tensor  # [batch]
    converged: tf.Tensor  # [batch]

    @classmethod
    def at_once(cls, items: tf.Tensor) -> "Ending":
        zero = tf.zeros(tf.shape(items)[:1], tf.int32)
        return cls(zero, zero == 0)

    def then(self, later: Any) -> "Ending":
        return Ending(self.iterations + later.iterations, self.converged & later.converged)


class Optimum(NamedTuple):
    """Where a search ended. What it did not move is `()`."""

    state: Any
    ending: Ending
    streams: Any = ()  # [batch, K, ...], complex, with a mean energy of 1 a subcarrier


def maximize(
    score: Score,
    starts: AnalogState,
    tolerance: float | None,
    streams: tf.Tensor | None = None,
    num_starts: int = 1,
) -> Optimum:
    """The best from each item's `starts`, which follow one another. It ends on quantised phases.

    If the rate has `streams`, they move too.
    """
    network, first = score.network, score.network.parameters(starts)
    size, is_quantized = first.shape[1], network.hardware.phase_bits is not None
    band = repeat(score.band, num_starts)

    def own(x: tf.Tensor) -> tf.Tensor | None:
        return None if streams is None else as_complex(x[:, size:], streams.shape[1:])

    def phases(x: tf.Tensor) -> tf.Tensor:
        return x if streams is None else x[:, :size]

    def cost(x: tf.Tensor, band: Band) -> Evaluation:
        return evaluate(score.on(band), phases(x), own(x))

    x = first if streams is None else tf.concat([first, as_real(streams)], -1)
    stop, memory, race = _STREAMS_STOP, _STREAMS_MEMORY, None
    if streams is None:
        stop, memory = _ROUGH_STOP if is_quantized else _PHASES_STOP, _PHASES_MEMORY
    if tolerance is None and not is_quantized:
        race = Race(num_starts, _ROUGH_STOP.absolute / stop.absolute)
    # A saturated stream gives up its power at no cost, until its rate falls off a cliff.
    has_cliffs = streams is not None
    end = minimize(cost, x, band, stop.at(tolerance), memory, _width(band), has_cliffs, race=race)
    if not is_quantized:
        end = best_of(end, end.value, num_starts, TIE_OF_STARTS)
    found = () if streams is None else at_unit_power(own(end.x))[0]
    optimum = Optimum(network.state(phases(end.x)), Ending(end.iterations, end.converged), found)
    return _quantized(score, optimum, num_starts) if is_quantized else optimum


def _quantized(score: Score, free: Optimum, count: int) -> Optimum:
    """The best on quantised phases near each item's `count` maxima with `free` ones."""
    score = score.on(repeat(score.band, count))
    state = quantize.rounded(score, free.state, free.streams, count)
    state, search = quantize.local_search(score, state, free.streams, _width(score.band))
    optimum = Optimum(state, free.ending.then(search), free.streams)
    return best_of(optimum, -search.point.log_rate, count, TIE_OF_STARTS)


def improve(score: Score, start: AnalogState, tolerance: float | None) -> Optimum:
    """Like `maximize` from a `start` that the network can make, and never ends below it."""
    if score.network.hardware.phase_bits is None:
        return maximize(score, start, tolerance)
    state, search = quantize.local_search(score, start, (), _width(score.band))
    return Optimum(state, Ending(search.iterations, search.converged))


def maximize_streams(
    band: Band, rate: Rate, streams: tf.Tensor, tolerance: float | None, is_near: tf.Tensor
) -> Optimum:
    """From `streams` alone, on a `band` of effective channels. A start may be near its end."""

    def cost(x: tf.Tensor, data: tuple[Band, tf.Tensor]) -> Evaluation:
        band, unit = data
        own, factor = at_unit_power(as_complex(x, streams.shape[1:]))
        slopes = log_slopes(rate, band, None, own)
        gradient, scale = _in_streams(slopes, own, factor)
        value = tf.cast(-slopes.total, x.dtype)
        return Evaluation(value / unit, gradient / unit[:, None], scale * unit[:, None])

    first, stop = as_real(streams), _STREAMS_STOP.at(tolerance)
    unit = tf.cast(tf.where(is_near & (tolerance is None), _NEAR_LENIENCE, 1.0), first.dtype)
    end = minimize(cost, first, (band, unit), stop, _STREAMS_MEMORY, _width(band), has_cliffs=True)
    found, _ = at_unit_power(as_complex(end.x, streams.shape[1:]))
    return Optimum((), Ending(end.iterations, end.converged), found)


def following_channel(score: Score, state: AnalogState) -> AnalogState:
    """`state`, a maximum of `score`, with its gradient in the channel. The constants are held."""
    network, held = score.network, tf.nest.map_structure(tf.stop_gradient, score.band)

    def cost(x: tf.Tensor, channel: tf.Tensor) -> Evaluation:
        return evaluate(score.on(held._replace(channel=channel)), x)

    def slope(x: tf.Tensor, channel: tf.Tensor) -> tf.Tensor:
        beams = score.beams(network.state(x))
        slopes = log_slopes(score.rate, held._replace(channel=channel), beams)
        return -2 * effective(slopes.in_channel, tf.linalg.adjoint(beams))

    x = network.parameters(state)
    return network.state(implicit_minimum(cost, slope, x, score.band.channel))


def evaluate(score: Score, parameters: tf.Tensor, streams: tf.Tensor | None = None) -> Evaluation:
    """Minus the logarithm of the rate, as a function of the parameters and then of the streams."""
    network, band, rate = score
    f_rf = network.matrices(network.state(parameters), band.frequencies)
    beams, whiten = orthonormal(f_rf, network.hardware.has_subarrays)
    if streams is not None:
        streams, factor = at_unit_power(streams)
    slopes = log_slopes(rate, band, beams, streams)
    wanted = slope_in_beams(band, slopes.in_channel, beams)
    peak = 1 / network.hardware.mask(network.num_ant).sum(0)
    in_phases = _in_phases(wanted, f_rf, beams, whiten, peak)
    parts = [network.slopes(parameters, band.frequencies, *in_phases)]
    if streams is not None:
        parts.append(_in_streams(slopes, streams, factor))
    gradient, scale = (tf.concat(list(part), -1) for part in zip(*parts, strict=True))
    return Evaluation(tf.cast(-slopes.total, gradient.dtype), gradient, scale)


def _in_phases(
    wanted: tf.Tensor, f_rf: tf.Tensor, beams: tf.Tensor, whiten: tf.Tensor | None, peak: Any
) -> tuple[tf.Tensor, tf.Tensor]:
    """The cost's gradient and step scale, from the slope `wanted` in the beams.

    `peak` is the squared modulus of each column's entries.
    """
    inside = tf.matmul(beams, wanted, adjoint_a=True)
    # Only the span counts, so a move inside it changes nothing.
    pull = wanted - beams @ inside
    if whiten is not None:
        pull = tf.matmul(pull, whiten, adjoint_b=True)
        inside = whiten @ tf.matmul(inside, whiten, adjoint_b=True)
    pull *= tf.math.conj(f_rf)
    weight = tf.expand_dims(tf.math.real(tf.linalg.diag_part(inside)) * peak, -2)
    gradient = -2 * tf.math.imag(pull)
    if f_rf.shape.rank == 4:
        pull, weight = tf.reduce_sum(pull, 1), tf.reduce_sum(weight, 1)
    return gradient, step_scale(pull, weight, *_FLOORS)


def _in_streams(
    slopes: Slopes, streams: tf.Tensor, factor: tf.Tensor
) -> tuple[tf.Tensor, tf.Tensor]:
    """The same for streams that `factor` brought to unit power."""
    count, factor = streams.shape[1], factor[:, None]
    slope, streams = as_real(slopes.in_streams), as_real(streams)
    # What a unit of power is worth. At the optimum it is the curvature of every stream alike.
    price = tf.reduce_sum(slope * streams, -1, keepdims=True) / count
    scale = 0.5 / (tf.maximum(price, 1e-12) * tf.square(factor))
    return 2 * factor * (price * streams - slope), scale + tf.zeros_like(slope)


def at_unit_power(streams: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    factor = tf.math.rsqrt(tf.reduce_sum(flat(abs2(streams)), -1) / streams.shape[1] + 1e-20)
    return times(streams, factor), factor


def _width(band: Band) -> int:
    return max(1, _WIDTH // math.prod(band.channel.shape[1:]))
