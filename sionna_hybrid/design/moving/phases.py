"""How an analog matrix follows its target, or the channel on which it climbed."""

from collections.abc import Callable

import tensorflow as tf

from sionna_hybrid.design.analog import whitening
from sionna_hybrid.design.band import Band, Rate, orthonormal, slopes_of, thinned
from sionna_hybrid.design.maximize import evaluate
from sionna_hybrid.factorization import lbfgs
from sionna_hybrid.factorization.objective import fit
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.bands import behind
from sionna_hybrid.numerics.derivatives import moving_minimum
from sionna_hybrid.numerics.linalg import to_complex
from sionna_hybrid.numerics.minimize import Evaluation


def fitted(f_rf: tf.Tensor, target: tf.Tensor, hardware: Hardware) -> tf.Tensor:
    """`f_rf`, the factorisation of `target`."""

    def slope(f_rf: tf.Tensor, target: tf.Tensor) -> tf.Tensor:
        return 2 * (target - f_rf @ fit(f_rf, target).f_bb)

    return _moving(lambda f, t: lbfgs.evaluate(f, t, hardware), slope, f_rf, target, hardware)


def climbed(f_rf: tf.Tensor, band: Band, rate: Rate, hardware: Hardware) -> tf.Tensor:
    """`f_rf`, a summit of `rate`. The rate's constants are held."""
    a, given, _ = thinned(band)
    given = tf.stop_gradient(given)

    def slope(f_rf: tf.Tensor, a: tf.Tensor) -> tf.Tensor:
        beams, _ = orthonormal(f_rf)
        total, in_a, _ = slopes_of(rate, behind(a, beams), given, None)
        factor = to_complex(-2 / (total + 1e-30))[:, None, None, None]
        return behind(in_a * factor, tf.linalg.adjoint(beams))

    return _moving(lambda f, a: evaluate(Band(a, given), rate, f), slope, f_rf, a, hardware)


def moving_whitening(f_rf: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """The `whitening` that a design in `dtype` had, which then turns its beams the least."""
    whiten = tf.cast(whitening(tf.cast(tf.stop_gradient(f_rf), dtype)), f_rf.dtype)
    gram = tf.matmul(f_rf @ whiten, f_rf @ whiten, adjoint_a=True)
    return whiten @ (3 * tf.eye(f_rf.shape[-1], dtype=f_rf.dtype) - gram) / 2


def _moving(
    cost: Callable[[tf.Tensor, tf.Tensor], Evaluation],
    slope: Callable[[tf.Tensor, tf.Tensor], tf.Tensor],
    f_rf: tf.Tensor,
    data: tf.Tensor,
    hardware: Hardware,
) -> tf.Tensor:
    shape = f_rf.shape[1:]
    if shape[0] == shape[1]:  # It spans everything, wherever the channel goes.
        return f_rf

    def matrix(x: tf.Tensor) -> tf.Tensor:
        return analog_matrix(hardware, tf.reshape(x, [-1, *shape]))

    phases = tf.reshape(tf.math.angle(f_rf), [-1, shape.num_elements()])
    of_phases = (lambda x, d: cost(matrix(x), d)), (lambda x, d: slope(matrix(x), d))
    return matrix(moving_minimum(*of_phases, phases, data))
