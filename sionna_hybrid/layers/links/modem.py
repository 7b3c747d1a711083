"""From coded bits over an effective channel to their LLRs: what all links share."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.coding import interleaver
from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.adapters.modulation import per_stream
from sionna_hybrid.layers.channels.apply import ApplyChannel
from sionna_hybrid.layers.links.mapper import StreamMapper
from sionna_hybrid.layers.precoders.description import SchemeInfo
from sionna_hybrid.layers.receivers.detector import StreamDetector
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.linalg import scaled, unit_norm

# From a prior on the coded bits, or None, to what the detector adds to it.
Detection = Callable[[tf.Tensor | None], tf.Tensor]
# From symbols and the design's effective channel to the antennas' signals, the channel that
# carries them, and the effective channel that the receiver assumes.
Precoding = Callable[[tf.Tensor, tf.Tensor], tuple[tf.Tensor, tf.Tensor, tf.Tensor]]


class Modem:
    """Interleaver, mapper, noise and detector for the streams of one precoder."""

    def __init__(self, precoder: SchemeInfo, orders: Any, detector: str, **options: Any) -> None:
        groups = precoder.max_vectors
        streams = (precoder.num_streams, orders)
        self._mapper = StreamMapper(*streams, **options)
        self._apply_channel = ApplyChannel(precision=options["precision"])
        self._detector = StreamDetector(*streams, detector, max_vectors=groups, **options)
        self.bits = per_stream(self._mapper.num_bits_per_symbol, precoder.num_streams)

    def send(
        self,
        coded: tf.Tensor,
        h_eff: tf.Tensor,
        no: Any,
        combiner: Any,
        interleaves: bool,
        precode: Precoding | None,
    ) -> tuple[Detection, tf.Tensor]:
        """Sends `coded` `[blocks, n]`, a block a channel. Also gives what the detector sees."""
        n, batch_shape = coded.shape[-1], sizes(h_eff)[:-2]
        places = interleaver(n, self.bits) if interleaves else np.arange(n)

        def as_sent(blocks: tf.Tensor) -> tf.Tensor:
            return tf.reshape(tf.gather(blocks, np.argsort(places), axis=1), [*batch_shape, n])

        x = self._mapper(as_sent(coded))
        if precode is None:
            # Sending x through h_eff is sending F x through h, without forming Nt samples a symbol.
            seen = h = _signal_part(h_eff) if combiner is None else h_eff
        else:
            x, h, h_eff = precode(x, h_eff)
            seen = h_eff
        y = self._apply_channel(x, h, no)
        if combiner is not None:
            y, seen = sionna.block(combiner)(y, seen, no)

        def detect(prior: tf.Tensor | None) -> tf.Tensor:
            llr = self._detector(y, seen, no, None if prior is None else as_sent(prior))
            llr = tf.gather(tf.reshape(llr, [-1, n]), places, axis=1)
            return llr if prior is None else llr - prior

        return detect, h_eff if combiner is None else seen


def _signal_part(h_eff: tf.Tensor) -> tf.Tensor:
    """A square channel with the same Gram matrix. The other dimensions would hold only noise."""
    if h_eff.shape[-2] <= 2 * h_eff.shape[-1]:
        return h_eff
    unit, norm = unit_norm(h_eff)
    return scaled(tf.linalg.qr(unit).r, norm)
