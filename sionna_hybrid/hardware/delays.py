"""True time delays: from phases and delays to the analog matrix of each subcarrier."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.linalg import phasor

# A delay that starts at its limit would have no slope there, so it starts this far towards it.
_INSIDE = 0.99


class Delayed(NamedTuple):
    """A state of phase shifters and delay lines."""

    f_rf: tf.Tensor  # [batch, Nt, Nrf], at the carrier
    delays: tf.Tensor  # [batch, Nt, Nrf], in seconds: that of each connection's line


# A state of any network. Without delay lines it is the analog matrix itself.
Setting = Any


def undelayed(f_rf: tf.Tensor) -> Delayed:
    """The state in which the lines do nothing."""
    return Delayed(f_rf, tf.zeros_like(tf.math.real(f_rf)))


def at_carrier(setting: Setting) -> tf.Tensor:
    return setting.f_rf if isinstance(setting, Delayed) else setting


def matrices(setting: Setting, frequencies: Any) -> tf.Tensor:
    """F_RF `[batch, K, Nt, Nrf]` at `frequencies` `[batch or 1, K]`; with no lines, no axis K."""
    if not isinstance(setting, Delayed):
        return setting
    turns = frequencies[..., None, None] * setting.delays[:, None]
    return setting.f_rf[:, None] * phasor(-2 * math.pi * (turns - tf.round(turns)))


def frequencies_for(hardware: Hardware, items: tf.Tensor, subcarriers: Any = None) -> Any:
    """Those of all or some `subcarriers`, `[batch, K]`; an empty record without delay lines."""
    if not hardware.num_delays:
        return ()
    row = tf.constant(hardware.frequencies, items.dtype.real_dtype)
    chosen = row if subcarriers is None else tf.gather(row, subcarriers)
    return tf.broadcast_to(chosen, [tf.shape(items)[0], chosen.shape[-1]])


class DelayLines:
    """The free parameters of a network with delay lines, in units that suit a search.

    They are the phases in the middle of the band, and then each line's delay from the middle of
    its chain's, in turns over the band. Under `max_delay` a sine folds those into their range.
    """

    def __init__(self, hardware: Hardware, num_ant: int) -> None:
        self._hardware, self._lines = hardware.with_free_phases(), hardware.lines(num_ant)
        num_chains = hardware.num_rf_chains
        self._shape = (hardware.num_delays or 0, num_chains)
        self._places = np.where(self._lines < 0, -1, self._lines * num_chains + range(num_chains))
        self.size = self._lines.size + math.prod(self._shape)
        low, high = min(hardware.frequencies), max(hardware.frequencies)
        self._middle, self._span = (low + high) / 2, high - low or 1.0
        # How far a line may be from the middle of the range.
        self.reach = None if hardware.max_delay is None else hardware.max_delay * self._span / 2

    def relative(self, frequencies: tf.Tensor) -> tf.Tensor:
        """From −1/2 to 1/2 over the band."""
        return (frequencies - self._middle) / self._span

    def of(self, phases: tf.Tensor, turns: tf.Tensor) -> Delayed:
        """For `phases` `[batch, Nt, Nrf]` in the middle, and `turns` `[batch, lines, Nrf]`."""
        seconds = (turns - tf.reduce_min(turns, 1, keepdims=True)) / self._span
        if self._hardware.max_delay is not None:
            longest = np.array(self._hardware.max_delay, seconds.dtype.as_numpy_dtype)
            seconds = tf.minimum(seconds, np.nextafter(longest, 0 * longest))
        flat = tf.reshape(seconds, [-1, math.prod(self._shape)])
        delays = tf.gather(flat, np.maximum(self._places, 0), axis=1)
        at_zero = phases + 2 * math.pi * self._middle * delays
        return Delayed(analog_matrix(self._hardware, at_zero), delays)

    def setting(self, x: tf.Tensor) -> Delayed:
        phases, own = self._parts(x)
        return self.of(phases, self.reach * tf.sin(own / self.reach) if self.reach else own)

    def parameters(self, setting: Delayed) -> tf.Tensor:
        phases = tf.math.angle(setting.f_rf) - 2 * math.pi * self._middle * setting.delays
        own = centred(self.by_line(setting.delays) * self._span)
        if self.reach:
            own = self.reach * tf.asin(tf.clip_by_value(own / self.reach, -_INSIDE, _INSIDE))
        return self._joined(phases, own)

    def by_line(self, delays: tf.Tensor) -> tf.Tensor:
        """Each line's own, `[batch, lines, Nrf]`, of the connections' `delays`."""
        places, firsts = np.unique(self._places, return_index=True)
        flat = tf.reshape(delays, [-1, self._lines.size])
        return tf.gather(flat, firsts[places >= 0].reshape(self._shape), axis=1)

    def slopes(
        self, x: tf.Tensor, frequencies: tf.Tensor, in_phases: tf.Tensor, scale: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """A cost's gradient and step scale in `x`.

        `in_phases` `[batch, K, Nt, Nrf]` is its gradient in each subcarrier's phases, and `scale`
        `[batch, Nt, Nrf]` its step scale in the phases that they share.
        """
        levers = -2 * math.pi * self.relative(frequencies)[..., None, None]
        gradient = self._summed(tf.reduce_sum(levers * in_phases, 1))
        curvature = self._summed(1 / scale) * (tf.reduce_mean(tf.square(levers), 1) + 1e-6)
        if self.reach is not None:
            gradient *= tf.cos(self._parts(x)[1] / self.reach) if self.reach else 0
            curvature += tf.abs(gradient) / (self.reach or 1)
        in_shared = tf.reduce_sum(in_phases, 1)
        return self._joined(in_shared, gradient), self._joined(scale, 1 / curvature)

    def _summed(self, x: tf.Tensor) -> tf.Tensor:
        """Over the connections of each line."""
        columns = tf.transpose(tf.reshape(x, [-1, self._lines.size]))
        sums = tf.math.unsorted_segment_sum(columns, self._places.ravel(), math.prod(self._shape))
        return tf.reshape(tf.transpose(sums), [-1, *self._shape])

    def _parts(self, x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        phases, own = x[:, : self._lines.size], x[:, self._lines.size : self.size]
        return tf.reshape(phases, [-1, *self._lines.shape]), tf.reshape(own, [-1, *self._shape])

    def _joined(self, phases: tf.Tensor, own: tf.Tensor) -> tf.Tensor:
        return tf.concat(
            [tf.reshape(x, [-1, x.shape[1:].num_elements()]) for x in (phases, own)], 1
        )


def centred(turns: tf.Tensor) -> tf.Tensor:
    """`turns` `[batch, lines, ...]` less the middle of their range, which changes no beam."""
    ends = tf.reduce_min(turns, 1, keepdims=True) + tf.reduce_max(turns, 1, keepdims=True)
    return turns - ends / 2
