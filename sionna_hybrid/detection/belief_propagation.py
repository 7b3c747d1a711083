"""Sum-product decoding of long LDPC codes, with flooding as in Sionna.

Checks of equal degree form one dense tensor, so an iteration is a few whole-array operations.
"""

import functools
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.batching import map_in_pieces
from sionna_hybrid.numerics.internals import inside_xla

# Sionna's iterations, and its limit on the channel's LLRs.
_NUM_ITERATIONS, _LLR_MAX = 20, 20.0
# Blocks that are codewords leave after every so many iterations.
_STRIDE = 2
# The largest tanh below 1 in single precision limits a check's message to an LLR of 16.6.
_MAX_TANH = 1 - 2.0**-23
# A punctured bit's tanh is 0, and must still divide out of its check's product.
_OFFSET = 1e-12
# Messages that are worked on at a time, so that they stay in the cache.
_PIECE = 2**20


class TannerGraph:
    """The bits of each check of a sparse parity-check matrix, as `[degree, checks]` by degree."""

    def __init__(self, pcm: Any) -> None:
        rows = pcm.tocsr()
        degrees = np.diff(rows.indptr)
        self.groups = [
            rows.indices[rows.indptr[:-1][degrees == degree] + np.arange(degree)[:, None]]
            for degree in np.unique(degrees)
        ]
        self.bits = np.concatenate([group.ravel() for group in self.groups])


def decided_bits(llr: tf.Tensor, graph: TannerGraph, stop_early: bool) -> tf.Tensor:
    """The decisions on `llr` `[blocks, bits]`, which is log(P(1) / P(0))."""
    # XLA needs sizes that do not depend on values.
    decode = functools.partial(_decode, graph, stop_early and not inside_xla())
    width = max(1, _PIECE // graph.bits.size)
    bits = map_in_pieces(decode, tf.stop_gradient(llr), llr.dtype, width)
    return tf.ensure_shape(bits, llr.shape)


def _decode(graph: TannerGraph, stop_early: bool, llr: tf.Tensor) -> tf.Tensor:
    # All messages are log(P(0) / P(1)) / 2, with the blocks on the last axis.
    channel = tf.transpose(tf.clip_by_value(llr, -_LLR_MAX, _LLR_MAX)) * -0.5
    num_bits = llr.shape[1]

    def iterate(channel: tf.Tensor, total: tf.Tensor, messages: list[tf.Tensor]) -> Any:
        for _ in range(_STRIDE):
            pairs = zip(graph.groups, messages, strict=True)
            messages = [_from_checks(tf.gather(total, bits) - own) for bits, own in pairs]
            flat = [
                tf.reshape(own, [bits.size, tf.shape(total)[1]])
                for bits, own in zip(graph.groups, messages, strict=True)
            ]
            total = channel + tf.math.unsorted_segment_sum(tf.concat(flat, 0), graph.bits, num_bits)
        return total, messages

    def step(done: tf.Tensor, found: tf.Tensor, blocks: tf.Tensor, *state: Any) -> list[Any]:
        channel = state[0]
        total, messages = iterate(*state)
        if not stop_early:
            return [done + _STRIDE, tf.transpose(total), blocks, channel, total, messages]
        found = tf.tensor_scatter_nd_update(found, blocks[:, None], tf.transpose(total))
        kept = tf.where(~_is_codeword(graph, total))[:, 0]
        state = (blocks, channel, total, messages)
        left = tf.cond(
            tf.size(kept) < tf.size(blocks),
            lambda: tf.nest.map_structure(lambda x: tf.gather(x, kept, axis=-1), state),
            lambda: state,
        )
        return [done + _STRIDE, found, *left]

    count = tf.shape(llr)[0]
    silence = [tf.zeros([*bits.shape, count], llr.dtype) for bits in graph.groups]
    start = [tf.constant(0), llr, tf.range(count), channel, channel, silence]
    _, found, *_ = tf.while_loop(
        lambda done, _, blocks, *__: (done < _NUM_ITERATIONS) & (tf.size(blocks) > 0),
        step,
        start,
        shape_invariants=tf.nest.map_structure(
            lambda x: tf.TensorShape([None] * x.shape.rank), start
        ),
    )
    return tf.ensure_shape(tf.cast(found <= 0, llr.dtype), llr.shape)


def _from_checks(incoming: tf.Tensor) -> tf.Tensor:
    """atanh of the product of tanh over a check's other bits, which are on the first axis."""
    factors = tf.tanh(incoming) + _OFFSET
    others = tf.math.divide_no_nan(tf.reduce_prod(factors, 0), factors)
    return tf.atanh(tf.clip_by_value(others, -_MAX_TANH, _MAX_TANH))


def _is_codeword(graph: TannerGraph, total: tf.Tensor) -> tf.Tensor:
    signs = tf.sign(total)
    parities = [tf.reduce_prod(tf.gather(signs, bits), 0) for bits in graph.groups]
    return tf.reduce_min(tf.concat(parities, 0), 0) > 0
