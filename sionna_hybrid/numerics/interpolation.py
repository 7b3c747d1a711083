"""Reading between tabulated values."""

import tensorflow as tf


def broken_lines(x: tf.Tensor, xs: tf.Tensor, ys: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """At `x` `[batch, n]`, the n lines through rising `xs` and `ys` `[n or 1, points]`, and slopes.

    They continue straight at both ends.
    """
    count = x.shape[-1]
    xs, ys = (tf.broadcast_to(table, [count, table.shape[-1]]) for table in (xs, ys))
    index = tf.transpose(tf.searchsorted(xs[:, 1:-1], tf.transpose(x)))
    index += tf.range(count) * xs.shape[-1]
    left, right, low, high = (
        tf.gather(tf.reshape(table, [-1]), index + step) for table in (xs, ys) for step in (0, 1)
    )
    slope = (high - low) / (right - left)
    return tf.ensure_shape(low + slope * (x - left), x.shape), tf.ensure_shape(slope, x.shape)
