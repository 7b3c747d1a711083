"""An OFDM link's channel, from any source, with Sionna's seven axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.channel import ChannelModel
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

from sionna_hybrid.adapters.installed import users_code
from sionna_hybrid.calls.inputs import Precision, check_size
from sionna_hybrid.calls.ray_tracer import refuse_split_parts, without_paths
from sionna_hybrid.channel.frequency_response import frequency_response
from sionna_hybrid.layers.channels.sources import SionnaChannel, as_source


def subcarrier_offsets(grid: ResourceGrid) -> np.ndarray:
    """From the carrier, in Hz, with the nulled subcarriers."""
    return (np.arange(grid.fft_size) - grid.fft_size // 2) * float(grid.subcarrier_spacing)


class SionnaSlots(SionnaChannel):
    """What Sionna's `GenerateOFDMChannel` gives, for any batch size and in less time."""

    def __init__(
        self, channel_model: ChannelModel, grid: ResourceGrid, precision: str, **kwargs: Any
    ) -> None:
        offsets = subcarrier_offsets(grid)
        super().__init__(channel_model, frequencies=offsets, precision=precision, **kwargs)
        self._times = grid.num_ofdm_symbols, 1 / float(grid.ofdm_symbol_duration)

    def _draw(self, count: Any) -> tf.Tensor:
        try:
            a, tau = users_code(self.channel_model)(count, *self._times)
        except StopIteration:
            raise ValueError("`channel` has no channels: its generator is empty.") from None
        refuse_split_parts("channel", a)
        return tf.cast(frequency_response(a, tau, np.asarray(self.frequencies)), self.types.cdtype)


def as_slot_source(channel: Any, grid: ResourceGrid, precision: str) -> Callable[[Any], Any]:
    """`channel` as a function of the batch size."""
    if isinstance(channel, ChannelModel):
        return SionnaSlots(channel, grid, precision)
    return as_source(channel, precision)


def drawn_slots(
    source: Callable[[Any], Any],
    count: Any,
    grid: ResourceGrid,
    streams: StreamManagement,
    types: Precision,
) -> tf.Tensor:
    """`count` slots. A source of single links draws one for each receiver and transmitter."""

    def draw(size: Any) -> tf.Tensor:
        return types.complex("channel", without_paths(users_code(source)(size)))

    h, pairs = draw(count), [int(streams.num_rx), int(streams.num_tx)]
    if h.shape.rank not in (3, 4):
        return h
    if pairs != [1, 1]:
        h = tf.concat([h, draw(count * (pairs[0] * pairs[1] - 1))], 0)
    if h.shape.rank == 3:
        h = tf.repeat(h[:, None], grid.fft_size, 1)
    check_size("channel", h, 1, grid.fft_size, "the `fft_size` of `resource_grid`")
    h = tf.reshape(h, [-1, *pairs, 1, *h.shape[1:]])
    return tf.transpose(h, [0, 1, 5, 2, 6, 3, 4])
