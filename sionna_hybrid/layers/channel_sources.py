"""Other sources of channels for a link: Sionna's models, and arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import ChannelModel, cir_to_ofdm_channel

from sionna_hybrid.calls.inputs import as_batch_size
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.numerics.internals import with_autograph


class SionnaChannel(Layer):
    """Channel matrices from a Sionna `ChannelModel` of one transmitter and one receiver.

    Args:
        channel_model: such as `CDL` or `RayleighBlockFading`. It cannot be saved with a model.
        frequencies: `[K]` offsets from the carrier in Hz; `None` for the carrier alone.
        normalize: scale each draw to a mean energy of 1 an entry.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Call: `batch_size` -> `h [batch_size, Nr, Nt]`, or `[batch_size, K, Nr, Nt]`.
    """

    def __init__(
        self,
        channel_model: ChannelModel,
        *,
        frequencies: Any = None,
        normalize: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.channel_model = channel_model
        self.frequencies = None if frequencies is None else np.ravel(frequencies)
        self.normalize = normalize

    def call(self, batch_size: Any) -> tf.Tensor:
        a, tau = with_autograph(self.channel_model)(as_batch_size(batch_size), 1, 1.0)
        if a.shape[1] not in (1, None) or a.shape[3] not in (1, None):
            raise ValueError(
                f"`channel_model` has {a.shape[1]} receivers and {a.shape[3]} transmitters, but "
                "must have one of each. OFDMHybridPrecoder serves several."
            )
        frequencies = np.zeros(1) if self.frequencies is None else self.frequencies
        h = cir_to_ofdm_channel(tf.constant(frequencies, tau.dtype), a, tau, self.normalize)
        h = tf.cast(tf.transpose(h[:, 0, :, 0, :, 0], [0, 3, 1, 2]), self.types.cdtype)
        return h[:, 0] if self.frequencies is None else h


@register
class RecordedChannel(Layer):
    """Draws at random, with replacement, from an array of channels held as a frozen weight."""

    def __init__(self, shape: tuple[int, ...], precision: str | None = None, **kwargs: Any) -> None:
        super().__init__(precision, **kwargs)
        self.shape = tuple(shape)
        self.parts = self.add_weight(
            shape=(*self.shape, 2), initializer="zeros", trainable=False, name="parts"
        )

    def call(self, batch_size: Any) -> tf.Tensor:
        indices = config.tf_rng.uniform([as_batch_size(batch_size)], 0, self.shape[0], tf.int32)
        parts = tf.gather(self.parts.value, indices)
        return tf.complex(parts[..., 0], parts[..., 1])


def as_source(channel: Any, precision: str) -> Callable[[Any], Any]:
    """`channel` as a function of the batch size."""
    if isinstance(channel, ChannelModel):
        return SionnaChannel(channel, precision=precision)
    if callable(channel):
        return channel
    h = np.asarray(channel)
    if h.ndim < 2 or not h.size or not np.issubdtype(h.dtype, np.number):
        raise ValueError(
            "`channel` must be a callable of the batch size, a Sionna ChannelModel or an array "
            f"[count, Nr, Nt], but has shape {h.shape} and type {h.dtype}."
        )
    if not np.isfinite(h).all():
        raise ValueError("`channel` must be finite, but holds NaN or infinity.")
    h = h[None] if h.ndim == 2 else h
    recorded = RecordedChannel(h.shape, precision)
    recorded.parts.assign(np.stack([h.real, h.imag], -1))
    return recorded
