"""A link's channel code: Sionna's 5G LDPC code, or none."""

import math
from collections.abc import Callable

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

    def __init__(self, n: int, coderate: float, num_bits_per_symbol: int, types: Precision) -> None:
        # Rounding up keeps the lowest rate of the standard, 1/5, within it.
        self.n, self.k = n, math.ceil(n * check_positive("coderate", coderate) - 1e-9)
        with tf.init_scope():
            try:
                encoder = LDPC5GEncoder(self.k, n, num_bits_per_symbol, precision=types.name)
            except ValueError as error:
                raise ValueError(
                    f"`coderate` is {coderate} and `block_length` {n}, but the 5G code needs a "
                    f"rate from 0.2 to 0.92 and 12 to 8448 information bits. Sionna says: {error}"
                ) from None
            common = {"llr_max": _LLR_MAX, "precision": types.name}
            hard = LDPC5GDecoder(encoder, **common)
            soft = LDPC5GDecoder(encoder, hard_out=False, return_infobits=False, **common)
        self.encode = _for_any_batch(encoder, self.k, types)
        self.decode = _for_any_batch(hard, n, types)
        self._posterior = _for_any_batch(soft, n, types)

    def extrinsic(self, llr: tf.Tensor) -> tf.Tensor:
        """What the code adds to `llr` about each coded bit."""
        return self._posterior(llr) - tf.clip_by_value(llr, -_LLR_MAX, _LLR_MAX)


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
