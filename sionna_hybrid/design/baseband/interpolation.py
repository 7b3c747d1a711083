"""The streams' mix for many resource elements, from searches on a few of them.

P depends on the Ns gains of the modes alone, and those change slowly over a slot.
"""

import tensorflow as tf

from sionna_hybrid.design.baseband.superposition import Mixing
from sionna_hybrid.design.objectives.mi import Goal, mixing
from sionna_hybrid.numerics.bands import merged, split
from sionna_hybrid.numerics.batching import repeat
from sionna_hybrid.numerics.linalg import to_complex, unit_norm
from sionna_hybrid.rates.alphabet import Alphabet

_NUM_ANCHORS = 24
# In the logarithms of the gains. An element farther than this from every anchor is searched too.
_REACH = 0.6
# A mode this much weaker than the strongest, or than the noise, gets next to no power.
_FAINT = 0.02


def smooth_mixing(gains: tf.Tensor, alphabet: Alphabet | None, goal: Goal) -> Mixing:
    """P `[batch, elements, Ns, Ns]` for `gains` `[batch, elements, Ns]`, and if all converged."""
    count, start, settled = gains.shape[1], None, None
    if goal.stacks:
        # Permuted and mirrored streams are equally good. From one start, neighbours agree.
        typical = mixing(tf.reduce_mean(gains, 1), alphabet, goal).p
        start = repeat(typical, count)
        if count > _NUM_ANCHORS:
            start, settled = (merged(x) for x in _from_anchors(gains, typical, alphabet, goal))
    p, converged = split(mixing(merged(gains), alphabet, goal, start, settled), count)
    return Mixing(p, tf.reduce_all(converged, -1))


def _from_anchors(
    gains: tf.Tensor, typical: tf.Tensor, alphabet: Alphabet | None, goal: Goal
) -> tuple[tf.Tensor, tf.Tensor]:
    """Each element's P as a mean of the nearest anchors', and whether they are near enough."""
    floor = _FAINT * tf.minimum(gains[..., :1], 10) + 1e-30
    anchors, distances = _spread_out(tf.math.log(gains + floor))
    chosen = merged(tf.gather(gains, anchors, batch_dims=1))
    found = mixing(chosen, alphabet, goal, repeat(typical, _NUM_ANCHORS))
    nearest = tf.reduce_min(distances, -1, keepdims=True)
    weights = tf.square(tf.square((nearest + 1e-6) / (distances + 1e-6)))
    p = to_complex(weights) @ tf.reshape(found.p, [-1, _NUM_ANCHORS, goal.num_streams**2])
    p, _ = unit_norm(tf.reshape(p, [-1, gains.shape[1], *typical.shape[1:]]))
    converged = tf.reduce_all(split(found.converged, _NUM_ANCHORS), -1, keepdims=True)
    return p, (nearest[..., 0] < _REACH**2) & converged


def _spread_out(points: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Anchors, each the point farthest from those before, and all squared distances to them."""

    def distances_to(centres: tf.Tensor) -> tf.Tensor:
        return tf.reduce_sum(tf.square(points[:, :, None] - centres[:, None]), -1)

    def add(index: tf.Tensor, anchors: tf.Tensor, nearest: tf.Tensor) -> tuple[tf.Tensor, ...]:
        farthest = tf.argmax(nearest, 1, tf.int32)
        nearest = tf.minimum(nearest, distances_to(tf.gather(points, farthest, batch_dims=1)))
        return index + 1, tf.where(tf.range(_NUM_ANCHORS) == index, farthest, anchors), nearest

    central = tf.argmin(distances_to(tf.reduce_mean(points, 1, keepdims=True)), 1, tf.int32)
    nearest = distances_to(tf.gather(points, central, batch_dims=1))
    first = (tf.constant(1), tf.tile(central, [1, _NUM_ANCHORS]), nearest)
    _, anchors, _ = tf.while_loop(lambda index, *_: index < _NUM_ANCHORS, add, first)
    return anchors, distances_to(tf.gather(points, anchors, batch_dims=1))
