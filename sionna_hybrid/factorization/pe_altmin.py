"""PE-AltMin of Yu, Shen, Zhang and Letaief (2016), with the stop of their code."""

import math

import tensorflow as tf

from sionna_hybrid.factorization.alternation import Alternation, alternate, inner, unit_modulus
from sionna_hybrid.factorization.objective import Factorization
from sionna_hybrid.factorization.restarts import from_starts
from sionna_hybrid.numerics.linalg import eigh, energy, epsilon, phasor, real_embedding, scaled

# Of ‖F Bᴴ − x‖² in one analog step, for entries of x of modulus 1.
_LEAST_GAIN = 1e-3


@from_starts
def solve(target: tf.Tensor, phases: tf.Tensor) -> Factorization:
    """Factorises `target` `[batch, Nt, Ns]` from `phases` `[batch, Nt, Nrf]`, Ns ≤ Nrf."""
    end = extract_phases(target, phases)
    f_bb = _nearest_isometry(tf.matmul(end.x, target, adjoint_a=True))
    # The method leaves the baseband's scale open. This one gives the least error.
    product = end.x @ f_bb
    scale = tf.math.divide_no_nan(inner(product, target), energy(product))
    error = energy(target - scaled(product, scale))
    return Factorization(end.x, scaled(f_bb, scale), error, end.iterations, end.converged)


def extract_phases(target: tf.Tensor, phases: tf.Tensor) -> Alternation:
    """Takes a semi-unitary baseband B and the phases of F Bᴴ in turn; `x` is the analog matrix."""

    def update(x: tf.Tensor, target: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        f_bb = _nearest_isometry(tf.matmul(x, target, adjoint_a=True))
        wanted = tf.matmul(target, f_bb, adjoint_b=True)
        new = unit_modulus(wanted, x)
        return new, ~(2 * inner(wanted, new - x) > _LEAST_GAIN)

    end = alternate(update, phasor(phases), target)
    return end._replace(x=end.x / math.sqrt(phases.shape[-2]))


def _nearest_isometry(a: tf.Tensor) -> tf.Tensor:
    """U Vᴴ for a = U Σ Vᴴ. Past the rank, where U and V are arbitrary, it is zero."""
    size = a.shape[-1]
    exact = tf.cast(a, tf.complex128)
    # XLA has no complex SVD, and a function of a matrix carries over to its real embedding.
    values, vectors = eigh(real_embedding(tf.matmul(exact, exact, adjoint_a=True)))
    rounding = max((30 * epsilon(a.dtype)) ** 2, 100 * epsilon(tf.float64))
    is_alive = values > rounding * values[:, -1:]
    weights = tf.where(is_alive, tf.math.rsqrt(values), tf.zeros_like(values))
    root = tf.matmul(vectors * weights[:, None], vectors[:, :size], transpose_b=True)
    return tf.cast(exact @ tf.complex(root[:, :size], root[:, size:]), a.dtype)
