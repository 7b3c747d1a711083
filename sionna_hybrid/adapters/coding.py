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
_MIN_BITS, _MAX_BITS = 12, 8448
# The standard's highest rate, and that of Sionna's encoder, which leaves room for rounding.
_MAX_RATE, _MAX_ROUNDED_RATE = 948 / 1024, 0.95
# Only the second base graph goes below rate 1/3. It is chosen up to the first number of
# information bits, and at rates of at most 1/4 up to the second (38.212, 7.2.2 and 5.2.2).
_LOW_RATE_BITS, _LOWEST_RATE_BITS = 3824, 3840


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

    def __init__(self, k: int, n: int, types: Precision, stop_early: bool) -> None:
        self.k, self.n = k, n
        with tf.init_scope():
            self._encoder = encoder = LDPC5GEncoder(k, n, precision=types.name)
            # Where every parity bit is sent, Sionna 1 would prune the whole graph.
            is_punctured = n < encoder.n_ldpc - (encoder.k_ldpc - k) - 2 * encoder.z
            common = {"llr_max": _LLR_MAX, "precision": types.name}
            soft = LDPC5GDecoder(
                encoder, hard_out=False, return_infobits=False, prune_pcm=is_punctured, **common
            )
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


class Segmented:
    """A block sent as `count` equal codewords. All tensors are `[blocks, bits]`.

    The codewords take turns bit by bit, so the systematic bits of all come first. Where the sizes
    do not divide, the last information bits are zeros and the last coded bits are not sent.
    """

    def __init__(self, k: int, n: int, count: int, types: Precision, stop_early: bool) -> None:
        self.k, self.n, self._count = k, n, count
        each_n = math.ceil(n / count)
        each_k = max(math.ceil(k / count), math.ceil(each_n / 5))
        self._code = Ldpc(each_k, each_n, types, stop_early)

    def encode(self, b: tf.Tensor) -> tf.Tensor:
        return self._joined(self._code.encode(self._split(b, self._code.k)), self._code.n, self.n)

    def decode(self, llr: tf.Tensor) -> tf.Tensor:
        return self._joined(self._code.decode(self._split(llr, self._code.n)), self._code.k, self.k)

    def extrinsic(self, llr: tf.Tensor) -> tf.Tensor:
        added = self._code.extrinsic(self._split(llr, self._code.n))
        return self._joined(added, self._code.n, self.n)

    def _split(self, x: tf.Tensor, each: int) -> tf.Tensor:
        x = tf.pad(x, [[0, 0], [0, self._count * each - x.shape[-1]]])
        return tf.reshape(
            tf.transpose(tf.reshape(x, [-1, each, self._count]), [0, 2, 1]), [-1, each]
        )

    def _joined(self, x: tf.Tensor, each: int, size: int) -> tf.Tensor:
        x = tf.transpose(tf.reshape(x, [-1, self._count, each]), [0, 2, 1])
        return tf.reshape(x, [-1, self._count * each])[:, :size]


Code = Ldpc | Segmented


def code_size(n: int, coderate: float) -> tuple[int, int]:
    """The information bits in a block of `n` coded bits, and the codewords that carry them."""
    # Rounding up keeps the lowest rate of the standard, 1/5, within it.
    k = math.ceil(n * coderate - 1e-9)
    if coderate <= _MAX_RATE and k / n > _MAX_ROUNDED_RATE:
        k -= 1
    if not 0.2 <= k / n <= _MAX_ROUNDED_RATE or not _MIN_BITS <= k <= _MAX_BITS:
        raise ValueError(
            f"`coderate` is {coderate} and `block_length` {n}, which gives {k} information bits, "
            f"but the 5G code needs a rate from 0.2 to 0.92 and {_MIN_BITS} to {_MAX_BITS} of them."
        )
    is_whole = 3 * k >= n or (4 * k <= n and k <= _LOWEST_RATE_BITS)
    return k, 1 if is_whole else math.ceil(k / _LOW_RATE_BITS)


# Links share their codes, and so the decoders' graphs.
@functools.lru_cache(maxsize=64)
def ldpc(n: int, coderate: float, types: Precision, stop_early: bool) -> Code:
    k, count = code_size(n, coderate)
    if count == 1:
        return Ldpc(k, n, types, stop_early)
    return Segmented(k, n, count, types, stop_early)


def interleaver(n: int, bits: tuple[int, ...]) -> np.ndarray:
    """Where each coded bit is sent, for streams of `bits`.

    As in 38.212, the first ones, which are systematic, go to the symbols' first and safest bits.
    """
    ranks = np.tile(np.concatenate([np.arange(count) for count in bits]), n // sum(bits))
    return np.argsort(ranks, kind="stable")
