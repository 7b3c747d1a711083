"""A link's channel code: Sionna's 5G LDPC code, or none."""

import math
from collections.abc import Callable

import numpy as np
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.numerics.checks import check_positive
from sionna_hybrid.numerics.internals import inside_xla, with_autograph

# Sionna's decoder clips what goes in and what comes out at this LLR.
_LLR_MAX = 20.0


class Uncoded:
    """Sends the bits as they are. All tensors are `[blocks, bits]`."""

    def __init__(self, n: int) -> None:
        self.k = self.n = n

    def encode(self, b: tf.Tensor) -> tf.Tensor:
        return b

    def decode(self, llr: tf.Tensor) -> tf.Tensor:
        return tf.cast(llr > 0, llr.dtype)


class Ldpc:
    """The 5G code with its bit interleaver. All tensors are `[blocks, bits]`."""

    def __init__(self, n: int, coderate: float, bits: tuple[int, ...], types: Precision) -> None:
        # Rounding up keeps the lowest rate of the standard, 1/5, within it.
        self.n, self.k = n, math.ceil(n * check_positive("coderate", coderate) - 1e-9)
        with tf.init_scope():
            try:
                encoder = LDPC5GEncoder(self.k, n, precision=types.name)
            except ValueError as error:
                raise ValueError(
                    f"`coderate` is {coderate} and `block_length` {n}, but the 5G code needs a "
                    f"rate from 0.2 to 0.92 and 12 to 8448 information bits. Sionna says: {error}"
                ) from None
            common = {"llr_max": _LLR_MAX, "precision": types.name}
            hard = LDPC5GDecoder(encoder, **common)
            soft = LDPC5GDecoder(encoder, hard_out=False, return_infobits=False, **common)
        places = interleaver(n, bits)
        sources = np.argsort(places)
        self.encode = _for_any_batch(
            lambda b: tf.gather(encoder(b), sources, axis=1), self.k, types
        )
        self.decode = _for_any_batch(lambda x: hard(tf.gather(x, places, axis=1)), n, types)
        self._posterior = _for_any_batch(
            lambda x: tf.gather(soft(tf.gather(x, places, axis=1)), sources, axis=1), n, types
        )

    def extrinsic(self, llr: tf.Tensor) -> tf.Tensor:
        """What the code adds to `llr` about each coded bit."""
        return self._posterior(llr) - tf.clip_by_value(llr, -_LLR_MAX, _LLR_MAX)


def interleaver(n: int, bits: tuple[int, ...]) -> np.ndarray:
    """Where each coded bit is sent, for streams of `bits`.

    As in 38.212, the first ones, which are systematic, go to the symbols' first and safest bits.
    """
    ranks = np.tile(np.concatenate([np.arange(count) for count in bits]), n // sum(bits))
    return np.argsort(ranks, kind="stable")


def _for_any_batch(
    block: Callable[[tf.Tensor], tf.Tensor], size: int, types: Precision
) -> Callable[[tf.Tensor], tf.Tensor]:
    graph = tf.function(
        lambda x: block(x), input_signature=[tf.TensorSpec([None, size], types.rdtype)]
    )

    def run(x: tf.Tensor) -> tf.Tensor:
        # XLA must see the code's index tables as constants, which it cannot through a call.
        if inside_xla():
            return with_autograph(block)(x)
        # Called directly, the first calls of several links would be reported as retracing.
        return graph.get_concrete_function()(x)

    return run
