"""The streams' mix for many resource elements, from searches on a few of them.

P depends on the Ns gains of the modes alone, and those change slowly over a slot.
"""

import tensorflow as tf

from sionna_hybrid.design.baseband.superposition import Mixing, optimal_mixing
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.numerics.linalg import to_complex, unit_norm

_NUM_POINTS = 24
# In the logarithms of the gains. An element farther than this from every point is searched too.
_REACH = 0.6
# A mode this much weaker than the strongest, or than the noise, gets next to no power.
_FAINT = 0.02


def interpolated_mixing(gains: tf.Tensor, problem: Problem) -> Mixing:
    """P `[batch, elements, Ns, Ns]` for `gains` `[batch, elements, Ns]`."""
    # Permuted and mirrored streams are equally good. From one start, neighbours agree.
    count, typical = gains.shape[1], optimal_mixing(tf.reduce_mean(gains, 1), problem)
    if count == 1:
        return split(typical, 1)
    start, settled = repeat(typical.p, count), None
    if count > _NUM_POINTS:
        start, settled = (merged(x) for x in _between_points(gains, typical.p, problem))
    return split(optimal_mixing(merged(gains), problem, start, settled), count)


def _between_points(
    gains: tf.Tensor, typical: tf.Tensor, problem: Problem
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each element's P as a mean of the nearest points', and whether they are near enough."""
    floor = _FAINT * tf.minimum(gains[..., :1], 10) + 1e-30
    points, distances = _spread_out(tf.math.log(gains + floor))
    chosen = merged(tf.gather(gains, points, batch_dims=1))
    found = optimal_mixing(chosen, problem, repeat(typical, _NUM_POINTS))
    nearest = tf.reduce_min(distances, -1, keepdims=True)
    weights = tf.square(tf.square((nearest + 1e-6) / (distances + 1e-6)))
    p = to_complex(weights) @ tf.reshape(found.p, [-1, _NUM_POINTS, problem.num_streams**2])
    p, _ = unit_norm(tf.reshape(p, [-1, gains.shape[1], *typical.shape[1:]]))
    converged = tf.reduce_all(split(found.converged, _NUM_POINTS), -1, keepdims=True)
    return p, (nearest[..., 0] < _REACH**2) & converged


def _spread_out(places: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Points, each the element farthest from those before, and all squared distances to them."""

    def distances_to(centres: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(tf.square(places[:, :, None] - centres[:, None]), -1)

    def add(index: tf.Tensor, points: tf.Tensor, nearest: tf.Tensor) -> tuple[tf.Tensor, ...]:
        farthest = tf.argmax(nearest, 1, tf.int32)
        nearest = tf.minimum(nearest, distances_to(tf.gather(places, farthest, batch_dims=1)))
        return index + 1, tf.where(tf.range(_NUM_POINTS) == index, farthest, points), nearest

    central = tf.argmin(distances_to(tf.reduce_mean(places, 1, keepdims=True)), 1, tf.int32)
    nearest = distances_to(tf.gather(places, central, batch_dims=1))
    first = (tf.constant(1), tf.tile(central, [1, _NUM_POINTS]), nearest)
    _, points, _ = tf.while_loop(lambda index, *_: index < _NUM_POINTS, add, first)
    return points, distances_to(tf.gather(places, points, batch_dims=1))
