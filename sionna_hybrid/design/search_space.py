"""The variables of the general search, and the way from them to a design and back."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.design.analog import Analog
from sionna_hybrid.design.band import times
from sionna_hybrid.design.problem import Problem, Solution
from sionna_hybrid.hardware.network import AnalogState
from sionna_hybrid.hardware.shifters import analog_matrix, rounded
from sionna_hybrid.numerics.bands import (
    as_complex,
    as_real,
    lined_up,
    merged,
    split,
    times_each,
)
from sionna_hybrid.numerics.linalg import abs2, angles, energy, generic, unit_norm

# A stream without power has no gradient.
_NUDGE = 0.02
# Nor has the angle of the back-off at full power.
_FIRST_BACK_OFF = 0.1
# As shares of the mean load: an RF chain that carries nothing must not take huge steps.
_FLOOR = 0.1


class _Held(NamedTuple):
    """What does not move, `[batch, arrays, ...]`, or `()` for what the network lacks."""

    whiten: Any = ()  # the start's, in whose beams the baseband is counted
    f_rf: Any = ()  # of a network that is not designed


class Point(NamedTuple):
    """A design before its constraint, `[batch · arrays, ...]`."""

    parameters: tf.Tensor  # of the network
    state: AnalogState | None
    f_rf: tf.Tensor | None
    f_bb: tf.Tensor
    whiten: tf.Tensor | None
    back_off: tuple[tf.Tensor, ...]  # an angle whose cosine scales the design, if it has one

    def backed_off(self, f: tf.Tensor) -> tf.Tensor:
        return times(f, tf.cos(self.back_off[0])) if self.back_off else f


class SearchSpace:
    """Designs near a start as real vectors `[batch, n]`: each array's network and baseband."""

    def __init__(self, problem: Problem, start: Solution, arrays: int, may_back_off: bool) -> None:
        network, mixes, held = problem.network, start.f, _Held()
        self.arrays, self._network = arrays, network if network and network.is_designed else None
        self._groups = np.arange(start.f.shape[2]) // problem.group_size
        if network is not None:
            analog = Analog.of(network, start.found["state"], start.found["whiten"])
            mixes = times_each(tf.linalg.adjoint(analog.beams), mixes)
            held = _Held(analog.whiten, () if network.is_designed else analog.f_rf)
        mixes = tf.gather(mixes, np.unique(self._groups, return_index=True)[1], axis=2)
        self._shape, count = mixes.shape[1:], mixes.shape[1] * mixes.shape[2]
        mixes = times(mixes, tf.math.rsqrt(tf.reduce_mean(energy(mixes), [1, 2]) + 1e-30))
        mixes += _NUDGE * unit_norm(generic(mixes.shape[-2:], mixes.dtype))[0]
        # Each scale is one over the mean squared change of F for a unit step.
        parts, self.size = [(as_real(mixes), count + tf.zeros_like(as_real(mixes)))], 0
        if network and network.is_designed:
            x, no_slope = network.parameters(analog.state), tf.zeros_like(abs2(analog.f_rf))
            load = tf.reduce_mean(tf.reduce_sum(abs2(times_each(analog.whiten, mixes)), -1), [1, 2])
            load += _FLOOR * tf.reduce_mean(load, -1, keepdims=True) + 1e-30
            mask = network.hardware.mask(network.num_ant)
            scale = (0 * mask + mask.sum(0)) / load[:, None]
            parts.insert(0, (x, network.slopes(x, network.frequencies(x), no_slope, scale)[1]))
            self.size = x.shape[1]
        self._end = self.size + parts[-1][0].shape[1]
        if may_back_off:
            one = tf.ones_like(parts[-1][0][:, :1])
            parts.append((_FIRST_BACK_OFF * one, one))
        self.held = split(held, arrays)
        self.first, self.scale = (self._joined(tf.concat(x, -1)) for x in zip(*parts, strict=True))

    def point(self, x: tf.Tensor, held: _Held, is_final: bool = False) -> Point:
        network, x, state = self._network, self._parted(x), None
        whiten, f_rf = (merged(part) if tf.is_tensor(part) else None for part in held)
        parameters, mixes = x[:, : self.size], as_complex(x[:, self.size : self._end], self._shape)
        if network:
            state = network.state(parameters)
            if is_final:
                state = state._replace(f_rf=analog_matrix(network.hardware, angles(state.f_rf)))
            f_rf = network.matrices(state, network.frequencies(x))
        if self._groups.size > self._shape[1]:
            mixes = tf.gather(mixes, self._groups, axis=2)
        back_off = tuple(tf.unstack(x[:, self._end :], axis=1))
        return Point(parameters, state, f_rf, times_each(whiten, mixes), whiten, back_off)

    def gradient(self, point: Point, slope: tf.Tensor, *in_back_off: tf.Tensor) -> tf.Tensor:
        """In x, from the gradient `slope` in F_RF F_BB. Autodiff would be far slower."""
        network, f_rf, in_mixes = self._network, point.f_rf, slope
        if f_rf is not None:
            for matrix in (f_rf, point.whiten):
                in_mixes = tf.matmul(lined_up(matrix, slope), in_mixes, adjoint_a=True)
        if self._groups.size > self._shape[1]:
            members = tf.one_hot(self._groups, self._shape[1])
            in_mixes = tf.einsum("btkns,kg->btgns", in_mixes, tf.cast(members, slope.dtype))
        rest = [as_real(in_mixes), *(x[:, None] for x in in_back_off)]
        if network is None or f_rf is None:
            return self._joined(tf.concat(rest, -1))
        shared = [1, 2] if f_rf.shape.rank == 3 else [1]
        in_f_rf = tf.reduce_sum(tf.matmul(slope, point.f_bb, adjoint_b=True), shared)
        in_phases = tf.math.imag(in_f_rf * tf.math.conj(f_rf))
        scale = tf.ones_like(in_phases if f_rf.shape.rank == 3 else in_phases[:, 0])
        own, _ = network.slopes(point.parameters, network.frequencies(slope), in_phases, scale)
        return self._joined(tf.concat([own, *rest], -1))

    def partly_quantized(
        self, x: tf.Tensor, bits: int, share: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """`x` with the phases that are near enough quantised, and a scale that holds those."""
        assert self._network is not None
        x = self._parted(x)
        phases = self._network.listed(angles(self._network.state(x[:, : self.size]).f_rf))
        # The network's other parameters have no error, and so are fixed with the first phases.
        errors = tf.pad(rounded(phases, bits) - phases, [[0, 0], [0, x.shape[1] - phases.shape[1]]])
        is_near = tf.abs(errors) <= share * math.pi / 2**bits
        is_fixed = is_near & (tf.range(x.shape[1]) < self.size)
        x, is_fixed = self._joined(tf.where(is_fixed, x + errors, x)), self._joined(is_fixed)
        return x, tf.where(is_fixed, tf.zeros_like(x), self.scale)

    def _joined(self, x: tf.Tensor) -> tf.Tensor:
        return x if self.arrays == 1 else tf.reshape(x, [-1, self.arrays * x.shape[1]])

    def _parted(self, x: tf.Tensor) -> tf.Tensor:
        return x if self.arrays == 1 else tf.reshape(x, [-1, x.shape[1] // self.arrays])
