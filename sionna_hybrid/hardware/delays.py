"""True time delays: from phases and delays to the analog matrix of each subcarrier."""

import functools
import math
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.hardware.network import AnalogState, Network
from sionna_hybrid.hardware.shifters import PhaseShifters, analog_matrix
from sionna_hybrid.hardware.steering import centred, steered
from sionna_hybrid.numerics.bands import flat
from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.numerics.linalg import phasor

# A delay that starts at its limit would have no slope there, so it starts this far towards it.
_INSIDE = 0.99
# From −1/2 to 1/2 of the band. Paths that blend at one of these stand apart at another.
_REFERENCE_FREQUENCIES = (0.0, -0.3, 0.3)


class DelayLines(Network):
    """Phase shifters behind delay lines. The setting is each connection's delay in seconds.

    The parameters are the phases in the middle of the band, and then each line's delay from the
    middle of its chain's, in turns over the band. Under `max_delay` a sine folds those into range.
    """

    @property
    def is_limited(self) -> bool:
        return True

    @property
    def simpler(self) -> Network:
        return PhaseShifters(self.hardware.without_delays(), self.num_ant)

    def parameters(self, state: AnalogState) -> tf.Tensor:
        f_rf, (delays,) = state
        phases = tf.math.angle(f_rf) - 2 * math.pi * self._middle * delays
        own = centred(self._by_line(delays) * self._span)
        if self._reach:
            own = self._reach * tf.asin(tf.clip_by_value(own / self._reach, -_INSIDE, _INSIDE))
        return tf.concat([flat(phases), flat(own)], 1)

    def state(self, parameters: tf.Tensor) -> AnalogState:
        phases, own = self._parts(parameters)
        return self._of(phases, self._reach * tf.sin(own / self._reach) if self._reach else own)

    def idle(self, f_rf: tf.Tensor) -> AnalogState:
        return AnalogState(f_rf, (tf.zeros_like(tf.math.real(f_rf)),))

    def starts(self, channel: tf.Tensor, frequencies: Any) -> tuple[AnalogState, int]:
        count = len(_REFERENCE_FREQUENCIES)
        references = tf.constant(_REFERENCE_FREQUENCIES, frequencies.dtype)
        references = tf.tile(references, tf.shape(channel)[:1])[:, None]
        channel, places = repeat((channel, self._relative(frequencies)), count)
        return self._of(*steered(channel, places, references, self.hardware, self._reach)), count

    def frequencies(self, items: tf.Tensor, subcarriers: Any = None) -> Any:
        row = tf.constant(self.hardware.frequencies, items.dtype.real_dtype)
        chosen = row if subcarriers is None else tf.gather(row, subcarriers)
        return tf.broadcast_to(chosen, [tf.shape(items)[0], chosen.shape[-1]])

    def matrices(self, state: AnalogState, frequencies: Any) -> tf.Tensor:
        f_rf, (delays,) = state
        turns = frequencies[..., None, None] * delays[:, None]
        return f_rf[:, None] * phasor(-2 * math.pi * (turns - tf.stop_gradient(tf.round(turns))))

    def slopes(
        self, parameters: tf.Tensor, frequencies: Any, in_phases: tf.Tensor, scale: tf.Tensor
    ) -> tuple[tf.Tensor, tf.Tensor]:
        levers = -2 * math.pi * self._relative(frequencies)[..., None, None]
        gradient = self._summed(tf.reduce_sum(levers * in_phases, 1))
        curvature = self._summed(1 / scale) * (tf.reduce_mean(tf.square(levers), 1) + 1e-6)
        if self._reach is not None:
            gradient *= tf.cos(self._parts(parameters)[1] / self._reach) if self._reach else 0
            curvature += tf.abs(gradient) / (self._reach or 1)
        pairs = (tf.reduce_sum(in_phases, 1), gradient), (scale, 1 / curvature)
        in_all, scales = (tf.concat([flat(x) for x in pair], 1) for pair in pairs)
        return in_all, scales

    def readings(self, state: AnalogState) -> dict[str, tf.Tensor]:
        f_rf, (delays,) = state
        phases = tf.where(f_rf == 0, tf.zeros_like(delays), tf.math.angle(f_rf))
        return {"phases": phases, "delays": self._by_line(delays)}

    @property
    def _shape(self) -> tuple[int, int]:
        return self.hardware.num_delays or 0, self.hardware.num_rf_chains

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """Each connection's index among all chains' lines, or −1."""
        lines, num_chains = self.hardware.lines(self.num_ant), self.hardware.num_rf_chains
        return np.where(lines < 0, -1, lines * num_chains + range(num_chains))

    @property
    def _middle(self) -> float:
        return (min(self.hardware.frequencies) + max(self.hardware.frequencies)) / 2

    @property
    def _span(self) -> float:
        return max(self.hardware.frequencies) - min(self.hardware.frequencies) or 1.0

    @property
    def _reach(self) -> float | None:
        """How far a line may be from the middle of the range."""
        longest = self.hardware.max_delay
        return None if longest is None else longest * self._span / 2

    def _relative(self, frequencies: tf.Tensor) -> tf.Tensor:
        """From −1/2 to 1/2 over the band."""
        return (frequencies - self._middle) / self._span

    def _of(self, phases: tf.Tensor, turns: tf.Tensor) -> AnalogState:
        """For `phases` `[batch, Nt, Nrf]` in the middle, and `turns` `[batch, lines, Nrf]`."""
        seconds = (turns - tf.reduce_min(turns, 1, keepdims=True)) / self._span
        if self.hardware.max_delay is not None:
            longest = np.array(self.hardware.max_delay, seconds.dtype.as_numpy_dtype)
            seconds = tf.minimum(seconds, np.nextafter(longest, 0 * longest))
        delays = tf.gather(flat(seconds), np.maximum(self._places, 0), axis=1)
        at_zero = phases + 2 * math.pi * self._middle * delays
        return AnalogState(analog_matrix(self.hardware.with_free_phases(), at_zero), (delays,))

    def _by_line(self, delays: tf.Tensor) -> tf.Tensor:
        """Each line's own, `[batch, lines, Nrf]`, of the connections' `delays`."""
        places, firsts = np.unique(self._places, return_index=True)
        return tf.gather(flat(delays), firsts[places >= 0].reshape(self._shape), axis=1)

    def _summed(self, x: tf.Tensor) -> tf.Tensor:
        """Over the connections of each line."""
        columns = tf.transpose(flat(x))
        sums = tf.math.unsorted_segment_sum(columns, self._places.ravel(), math.prod(self._shape))
        return tf.reshape(tf.transpose(sums), [-1, *self._shape])

    def _parts(self, parameters: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        phases, own = parameters[:, : self._places.size], parameters[:, self._places.size :]
        return tf.reshape(phases, [-1, *self._places.shape]), tf.reshape(own, [-1, *self._shape])
