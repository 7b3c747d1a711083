"""A hybrid combiner: phase shifters, then a baseband matrix that makes the noise white again."""

from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.linalg import to_complex
from sionna_hybrid.numerics.modes import leading_modes
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.precoding.digital import modes_at, normalized
from sionna_hybrid.precoding.hybrid import whitening


class CombinerDesign(NamedTuple):
    """A hybrid combiner, applied as wᴴ y, and how its solver ended."""

    w_rf: tf.Tensor  # [..., num_rx_ant, num_rf_chains]
    w_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    w: tf.Tensor  # [..., num_rx_ant, num_streams], w_rf @ w_bb, with orthonormal columns
    iterations: tf.Tensor  # [...]
    converged: tf.Tensor  # [...]


@in_aligned_parts
def combiner_design(
    h_eff: tf.Tensor, no: tf.Tensor, hardware: Hardware, solver: Solver
) -> CombinerDesign:
    """The design for `h_eff` `[batch, Nr, Ns]` and `no` `[batch]`."""
    num_streams = h_eff.shape[-1]
    unit, snr = normalized(h_eff, no, 1.0)
    modes = modes_at(tf.linalg.adjoint(unit), snr, hardware.num_rf_chains)
    # Losing a small share of a mode costs that share times snr / (1 + snr) nats.
    weights = to_complex(tf.sqrt(modes.gains / (1 + modes.gains)))
    target = (modes.vectors * weights[:, None])[..., :num_streams]
    split = factorize(target, hardware, solver, basis=modes.vectors)
    # The columns of w_rf overlap, which colours the noise. Behind the whitening, the signal's
    # own Ns dimensions hold all that the chains have received.
    whiten = whitening(split.f_rf)
    heard = tf.matmul(unit, split.f_rf @ whiten, adjoint_a=True)
    w_bb = whiten @ leading_modes(heard, num_streams).vectors
    return CombinerDesign(split.f_rf, w_bb, split.f_rf @ w_bb, split.iterations, split.converged)
