"""A link's channel code: Sionna's 5G LDPC code, or none."""

import functools
import math

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder

from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.numerics.internals import inside_xla

# Sionna's decoder clips what goes in and what comes out at this LLR.
_LLR_MAX = 20.0
# Its 20 iterations. After each run of them, the blocks that are codewords leave.
_STAGES = (3, 3, 4, 10)


class Uncoded:
    """Sends the bits as they are. All tensors are `[blocks, bits]`."""

    def __init__(self, n: int) -> None:
        self.k = self.n = n

    def encode(self, b: tf.Tensor) -> tf.Tensor:
        return b

    def decode(self, llr: tf.Tensor) -> tf.Tensor:
        return tf.cast(llr > 0, llr.dtype)


class Ldpc:
    """The 5G code, without its bit interleaver. All tensors are `[blocks, bits]`."""

    def __init__(self, n: int, coderate: float, types: Precision, stop_early: bool) -> None:
        # Rounding up keeps the lowest rate of the standard, 1/5, within it.
        self.n, self.k = n, math.ceil(n * coderate - 1e-9)
        with tf.init_scope():
            try:
                self._encoder = LDPC5GEncoder(self.k, n, precision=types.name)
            except ValueError as error:
                raise ValueError(
                    f"`coderate` is {coderate} and `block_length` {n}, but the 5G code needs a "
                    f"rate from 0.2 to 0.92 and 12 to 8448 information bits. Sionna says: {error}"
                ) from None
            common = {"llr_max": _LLR_MAX, "precision": types.name}
            soft = LDPC5GDecoder(self._encoder, hard_out=False, return_infobits=False, **common)
            self._decoder = LDPCBPDecoder(soft.pcm, return_state=True, **common)
        self._stop_early, self._iterate = stop_early, sionna.block(self._decoder)
        self.encode = sionna.for_any_batch(sionna.block(self._encoder), self.k, types.rdtype)
        self.decode = sionna.for_any_batch(self._decided, n, types.rdtype)
        self._posterior = sionna.for_any_batch(sionna.block(soft), n, types.rdtype)

    def extrinsic(self, llr: tf.Tensor) -> tf.Tensor:
        """What the code adds to `llr` about each coded bit."""
        return self._posterior(llr) - tf.clip_by_value(llr, -_LLR_MAX, _LLR_MAX)

    def _decided(self, llr: tf.Tensor) -> tf.Tensor:
        llr = self._unpunctured(llr)
        # XLA needs sizes that do not depend on values.
        if inside_xla() or not self._stop_early:
            return self._iterate(llr)[0][:, : self.k]
        checks, nodes = self._decoder.pcm.tocsr().nonzero()

        def unfinished(blocks: tf.Tensor, bits: tf.Tensor, messages: tf.Tensor) -> list[tf.Tensor]:
            parities = tf.math.segment_sum(tf.gather(tf.transpose(bits), nodes), checks) / 2
            kept = tf.where(tf.reduce_any(parities != tf.floor(parities), 0))[:, 0]
            return [tf.gather(blocks, kept), tf.gather(messages, kept, axis=sionna.BATCH_AXIS)]

        def go_on(stage: tf.Tensor, all_bits: tf.Tensor, *state: tf.Tensor) -> list[tf.Tensor]:
            blocks, messages = state
            bits, messages = self._iterate(
                tf.gather(llr, blocks), num_iter=tf.gather(_STAGES, stage), msg_v2c=messages
            )
            all_bits = tf.tensor_scatter_nd_update(all_bits, blocks[:, None], bits)
            return [stage + 1, all_bits, *unfinished(blocks, bits, messages)]

        bits, messages = self._iterate(llr, num_iter=_STAGES[0])
        _, bits, *_ = tf.while_loop(
            lambda stage, _, blocks, __: (stage < len(_STAGES)) & (tf.size(blocks) > 0),
            go_on,
            [tf.constant(1), bits, *unfinished(tf.range(tf.shape(llr)[0]), bits, messages)],
        )
        return bits[:, : self.k]

    def _unpunctured(self, llr: tf.Tensor) -> tf.Tensor:
        """For the mother code: nothing is known of the bits not sent, and the filling is 0."""
        llr = tf.pad(llr, [[0, 0], [2 * self._encoder.z, 0]])
        filling = [[0, 0], [0, self._encoder.k_ldpc - self.k]]
        known = tf.pad(llr[:, : self.k], filling, constant_values=-_LLR_MAX)
        llr = tf.concat([known, llr[:, self.k :]], -1)
        return tf.pad(llr, [[0, 0], [0, self._decoder.num_vns - llr.shape[-1]]])


# Links share their codes, and so the decoders' graphs.
ldpc = functools.lru_cache(maxsize=64)(Ldpc)


def interleaver(n: int, bits: tuple[int, ...]) -> np.ndarray:
    """Where each coded bit is sent, for streams of `bits`.

    As in 38.212, the first ones, which are systematic, go to the symbols' first and safest bits.
    """
    ranks = np.tile(np.concatenate([np.arange(count) for count in bits]), n // sum(bits))
    return np.argsort(ranks, kind="stable")
