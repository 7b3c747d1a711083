"""What `design` gives. Users unpack these, so each keeps its fields."""

from typing import NamedTuple

import tensorflow as tf


class DigitalDesign(NamedTuple):
    """An unconstrained precoder."""

    f: tf.Tensor  # [..., num_tx_ant, num_streams]
    converged: tf.Tensor  # [...], false where the iterations ran out


class HybridDesign(NamedTuple):
    """A hybrid precoder, and how its solvers ended."""

    f_rf: tf.Tensor  # [..., num_tx_ant, num_rf_chains]; the identity if fully digital
    f_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    f: tf.Tensor  # [..., num_tx_ant, num_streams], f_rf @ f_bb
    error: tf.Tensor  # [...], what our own analog part leaves of the digital optimum
    iterations: tf.Tensor  # [...]
    converged: tf.Tensor  # [...], false where a solver's iterations ran out


class DelayedDesign(NamedTuple):
    """A `HybridDesign` behind delay lines, and the settings that make its `f_rf`."""

    f_rf: tf.Tensor  # [..., K, num_tx_ant, num_rf_chains]
    f_bb: tf.Tensor
    f: tf.Tensor
    error: tf.Tensor
    iterations: tf.Tensor
    converged: tf.Tensor
    phases: tf.Tensor  # [..., num_tx_ant, num_rf_chains], in radians at the carrier
    delays: tf.Tensor  # [..., num_delays, num_rf_chains], in seconds


class CombinerDesign(NamedTuple):
    """A hybrid combiner, applied as wᴴ y, and how its solver ended."""

    w_rf: tf.Tensor  # [..., num_rx_ant, num_rf_chains]
    w_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    w: tf.Tensor  # [..., num_rx_ant, num_streams], w_rf @ w_bb, with orthonormal columns
    iterations: tf.Tensor  # [...]
    converged: tf.Tensor  # [...]


class DelayedCombinerDesign(NamedTuple):
    """A `CombinerDesign` behind delay lines, and the settings that make its `w_rf`."""

    w_rf: tf.Tensor  # [..., K, num_rx_ant, num_rf_chains]
    w_bb: tf.Tensor
    w: tf.Tensor
    iterations: tf.Tensor
    converged: tf.Tensor
    phases: tf.Tensor  # [..., num_rx_ant, num_rf_chains], those of w_rf at the carrier
    delays: tf.Tensor  # [..., num_delays, num_rf_chains], in seconds


class TrainedDesign(NamedTuple):
    """The precoder that a layer's weights stand for."""

    f_rf: tf.Tensor  # [..., num_tx_ant, num_rf_chains]
    f_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    f: tf.Tensor  # [..., num_tx_ant, num_streams], f_rf @ f_bb


class DelayedTrainedDesign(NamedTuple):
    """A `TrainedDesign` behind delay lines, and the settings that make its `f_rf`."""

    f_rf: tf.Tensor  # [..., K, num_tx_ant, num_rf_chains]
    f_bb: tf.Tensor
    f: tf.Tensor
    phases: tf.Tensor  # [..., num_tx_ant, num_rf_chains], in radians at the carrier
    delays: tf.Tensor  # [..., num_delays, num_rf_chains], in seconds
