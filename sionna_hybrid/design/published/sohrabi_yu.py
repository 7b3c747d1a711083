"""The analog design of Sohrabi and Yu (2016), and for OFDM and subarrays (2017).

It raises log det(I + c Vᴴ S V) one entry of V at a time. S is the mean of Hᴴ H over the noise,
the entries have modulus 1, and c is one over their number.
"""

import math

import tensorflow as tf

from sionna_hybrid.design.problem import Problem
from sionna_hybrid.design.start import Proposal
from sionna_hybrid.factorization.alternation import alternate, unit_modulus
from sionna_hybrid.hardware.shifters import from_chains, on_grid
from sionna_hybrid.numerics.bands import stacked
from sionna_hybrid.numerics.linalg import abs2
from sionna_hybrid.numerics.truncation import fewer_rows

# The share of what the columns add to the objective that a round must still gain.
_LEAST_GAIN = 1e-4


def solve(a: tf.Tensor, problem: Problem) -> Proposal:
    """The analog part, from entries that are all 1."""
    hardware = problem.hardware
    num_tx_ant = a.shape[-1]
    root = fewer_rows(tf.cast(stacked(a), tf.complex128))
    root /= math.sqrt(a.shape[1] * hardware.num_shifters(num_tx_ant))
    members = tf.constant(hardware.members(num_tx_ant))
    chains = tf.range(hardware.num_rf_chains)

    def one_round(x: tf.Tensor, root: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        padded = tf.pad(root, [[0, 0], [0, 0], [0, 1]])

        def improve(chain: tf.Tensor, x: tf.Tensor, logs: tf.Tensor) -> tuple[tf.Tensor, ...]:
            is_own = chains == chain
            v = from_chains(hardware, x, num_tx_ant) * hardware.mask(num_tx_ant).sum(0) ** 0.5
            others = root @ (v * tf.cast(~is_own, v.dtype))
            own = deflated(tf.gather(padded, members[chain], axis=2), others)
            column, before_and_after = _entry_by_entry(own, x[:, chain], hardware.phase_bits)
            return chain + 1, tf.where(is_own[:, None], column[:, None], x), logs + before_and_after

        first = (0, x, tf.zeros([tf.shape(x)[0], 2], tf.float64))
        shapes = tuple(map(tf.TensorShape, ([], [None, *x.shape[1:]], [None, 2])))
        _, x, logs = tf.while_loop(lambda chain, *_: chain < x.shape[1], improve, first, shapes)
        return x, logs[:, 1] - logs[:, 0] <= _LEAST_GAIN * logs[:, 1]

    end = alternate(one_round, tf.ones([tf.shape(a)[0], *members.shape], root.dtype), root)
    f_rf = tf.cast(from_chains(hardware, end.x, num_tx_ant), a.dtype)
    return Proposal(f_rf, None, end.iterations, end.converged)


def deflated(rows: tf.Tensor, others: tf.Tensor) -> tf.Tensor:
    """B with Bᴴ B = rowsᴴ (I + others othersᴴ)⁻¹ rows."""
    identity = tf.eye(others.shape[-1], batch_shape=tf.shape(others)[:1], dtype=others.dtype)
    # The residual of a ridge regression: it costs Nrf, not the number of rows, squared.
    q = tf.linalg.qr(tf.concat([others, identity], 1)).q
    padded = tf.pad(rows, [[0, 0], [0, others.shape[-1]], [0, 0]])
    return padded - q @ tf.matmul(q, padded, adjoint_a=True)


def _entry_by_entry(
    b: tf.Tensor, column: tf.Tensor, phase_bits: int | None
) -> tuple[tf.Tensor, tf.Tensor]:
    """One pass that raises ‖b · column‖², and log(1 + that) before and after it."""

    def move(last: tuple[tf.Tensor, ...], entry: tuple[tf.Tensor, ...]) -> tuple[tf.Tensor, ...]:
        own, value = entry
        rest = last[0] - own * value[:, None]
        wanted = tf.reduce_sum(tf.math.conj(own) * rest, -1)
        value = unit_modulus(wanted, tf.ones_like(wanted))
        if phase_bits is not None:
            value = on_grid(tf.math.angle(value), phase_bits)
        return rest + own * value[:, None], value

    before = tf.linalg.matvec(b, column)
    entries = tf.transpose(b, [2, 0, 1]), tf.transpose(column)
    sums, values = tf.scan(move, entries, (before, column[:, 0]))
    energies = tf.reduce_sum(abs2(tf.stack([before, sums[-1]], 1)), -1)
    return tf.transpose(values), tf.math.log1p(energies)
