"""From bits to streams of symbols."""

from typing import Any

import tensorflow as tf
from sionna.phy.mapping import Constellation, Mapper

from sionna_hybrid.adapters.modulation import Modulation
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.checks import check_count


@register
class StreamMapper(Layer):
    """Maps bits to symbols and deals them to the streams in turn.

    Args:
        num_streams: Ns.
        num_bits_per_symbol: 1 for BPSK; 2, 4, 6, 8 or 10 for Gray-labelled QAM.
        constellation: any Sionna `Constellation`, in place of `num_bits_per_symbol`.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Call: `bits [..., n]` -> `x [..., T, Ns]`, where n = T · Ns · bits per symbol.
    """

    def __init__(
        self,
        num_streams: int,
        num_bits_per_symbol: int | None = None,
        *,
        constellation: Constellation | None = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.num_streams = check_count("num_streams", num_streams)
        modulation = Modulation(num_bits_per_symbol, constellation, self.types)
        self.num_bits_per_symbol = modulation.num_bits
        self.constellation = constellation
        with tf.init_scope():
            self._mapper = Mapper(constellation=modulation.constellation, precision=self.precision)

    def call(self, bits: Any) -> tf.Tensor:
        bits = self.types.real("bits", bits)
        per_use = self.num_streams * self.num_bits_per_symbol
        if bits.shape.rank == 0 or (bits.shape[-1] or 0) % per_use:
            raise ValueError(
                f"`bits` has shape {bits.shape}, but its last axis must be a multiple of "
                f"`num_streams` · `num_bits_per_symbol` = {per_use}."
            )
        batch = Batch("bits", bits, 1)
        flat = batch.flatten("bits", bits, 1)
        is_binary = tf.reduce_all((flat == 0) | (flat == 1), -1)
        flat = batch.require(is_binary, flat, "`bits` must hold only 0 and 1.")
        items, length = sizes(flat)
        x = tf.cast(self._mapper(tf.reshape(flat, [-1, per_use])), self.types.cdtype)
        return batch.restore(tf.reshape(x, [items, length // per_use, self.num_streams]))
