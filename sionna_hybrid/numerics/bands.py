"""Matrices with further axes, such as subcarriers, between the batch and their own."""

import math
from collections.abc import Sequence

import tensorflow as tf

from sionna_hybrid.numerics.batching import Nest


def stacked(a: tf.Tensor) -> tf.Tensor:
    """Matrices `[batch, K, m, n]` on top of each other, `[batch, K · m, n]`."""
    return tf.reshape(a, [-1, a.shape[1] * a.shape[2], a.shape[3]])


def effective(a: tf.Tensor, beams: tf.Tensor | None) -> tf.Tensor:
    """Channels `[batch, ..., Nt]` times each item's own `beams` `[batch, Nt, n]`.

    Beams `[batch, K, Nt, n]` differ along the last axis before the channels' own. `None` is the
    identity.
    """
    if beams is None:
        return a
    if beams.shape.rank == 4:
        return a @ lined_up(beams, a)
    rows = tf.reshape(a, [-1, math.prod(a.shape[1:-1]), a.shape[-1]])
    return tf.reshape(rows @ beams, [-1, *a.shape[1:-1], beams.shape[-1]])


def times_each(matrix: tf.Tensor | None, others: tf.Tensor) -> tf.Tensor:
    """`matrix` `[batch, m, n]` or `[batch, K, m, n]` times `others` `[batch, ..., K, n, Ns]`."""
    return others if matrix is None else lined_up(matrix, others) @ others


def lined_up(matrix: tf.Tensor, others: tf.Tensor) -> tf.Tensor:
    """`matrix` with axes of size 1 after its batch, up to the rank of `others`."""
    return matrix[(slice(None), *[None] * (others.shape.rank - matrix.shape.rank))]


def merged(x: tf.Tensor) -> tf.Tensor:
    """`[batch, K, ...]` as `[batch · K, ...]`."""
    return tf.reshape(x, [-1, *x.shape[2:]])


def split(items: Nest, count: int) -> Nest:
    """`[batch · count, ...]` as `[batch, count, ...]`, through nested records."""
    return tf.nest.map_structure(lambda x: tf.reshape(x, [-1, count, *x.shape[1:]]), items)


def flat(x: tf.Tensor) -> tf.Tensor:
    """`[batch, ...]` as `[batch, n]`."""
    return tf.reshape(x, [-1, x.shape[1:].num_elements()])


def as_real(x: tf.Tensor) -> tf.Tensor:
    """Complex `[batch, ...]` as real `[batch, 2 n]`."""
    return tf.concat([flat(tf.math.real(x)), flat(tf.math.imag(x))], -1)


def as_complex(x: tf.Tensor, item_shape: Sequence[int]) -> tf.Tensor:
    """The inverse of `as_real`."""
    return tf.reshape(tf.complex(*tf.split(x, 2, -1)), [-1, *item_shape])
