"""One user's rate as a function of its eigenmodes' gains, for the phases to maximise.

Each takes `a` `[batch, K, rows, Nrf]`: the effective channel over unit noise, at full power.
"""

import tensorflow as tf

from sionna_hybrid.design.band import Rate, Slopes
from sionna_hybrid.design.baseband.water_filling import water_filling
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.numerics.bands import as_complex, as_real, merged, split
from sionna_hybrid.numerics.linalg import abs2, leading_eigenpairs, log_det_of_one_plus, to_complex
from sionna_hybrid.numerics.tracing import traced_once
from sionna_hybrid.rates.curves import Curve, stack_curve, stream_curve


@traced_once
def water_filled_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The capacity with as many streams as there are `shares`, whose values do not matter."""
    return _mode_rate(a, shares.shape[-1], lambda gains: _gaussian(gains, water_filling(gains)))


@traced_once
def fixed_shares_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """The rate with `shares` of the power on the modes, strongest first."""
    return _mode_rate(a, shares.shape[-1], lambda gains: _gaussian(gains, shares))


@traced_once
def equal_shares_rate(a: tf.Tensor, shares: tf.Tensor, _: tf.Tensor | None) -> Slopes:
    """With a stream on every mode it is log det(I + aᴴa / Ns), which needs no decomposition."""
    size, is_wide = shares.shape[-1], a.shape[-2] < a.shape[-1]
    if min(a.shape[-2:]) > size:
        return fixed_shares_rate(a, shares, None)
    gram = tf.matmul(a, a, adjoint_a=not is_wide, adjoint_b=is_wide) * (1 / size)
    rates, inverse = log_det_of_one_plus(gram)
    return Slopes(tf.reduce_sum(rates, 1), (inverse @ a if is_wide else a @ inverse) * (1 / size))


def alphabet_rate(problem: Problem) -> Rate:
    """The objective's own rate, for streams that are mixed on the modes by the `packed` P."""
    alphabet, grouping, size = problem.alphabet, problem.grouping, problem.num_streams
    assert alphabet is not None
    # An alphabet that is designed axis by axis gains little by superposition, and is dear to rate.
    if not problem.superposes or grouping.per_axis:
        each = stream_curve(alphabet, problem.objective.kind)

        def of_gains(gains: tf.Tensor, p: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            shares = tf.reduce_sum(abs2(p), -1)
            rates, slopes = each(shares * gains)
            return tf.reduce_sum(rates, -1), shares * slopes

    else:
        curves = [stack_curve(own, problem.objective.kind) for own in grouping.alphabets(alphabet)]

        def of_gains(gains: tf.Tensor, p: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            rates, slopes = [], []
            for curve, streams in zip(curves, grouping.slices, strict=True):
                own = p[..., streams]
                rate, slope = curve(
                    tf.matmul(own, to_complex(gains)[..., None] * own, adjoint_a=True)
                )
                rates.append(rate)
                slopes.append(tf.reduce_sum(tf.math.real((own @ slope) * tf.math.conj(own)), -1))
            return tf.add_n(rates), tf.add_n(slopes)

    @traced_once
    def rate(a: tf.Tensor, constants: tf.Tensor, _: tf.Tensor | None) -> Slopes:
        p = merged(unpacked(constants, [size, size]))
        return _mode_rate(a, size, lambda gains: split(of_gains(merged(gains), p), a.shape[1]))

    return rate


def packed(p: tf.Tensor) -> tf.Tensor:
    """Complex `[batch, K, ...]` as the real constants of a band."""
    return split(as_real(merged(p)), p.shape[1])


def unpacked(constants: tf.Tensor, shape: list[int]) -> tf.Tensor:
    """The inverse of `packed`."""
    return split(as_complex(merged(constants), shape), constants.shape[1])


def _gaussian(gains: tf.Tensor, shares: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return tf.reduce_sum(tf.math.log1p(shares * gains), -1), shares / (1 + shares * gains)


def _mode_rate(a: tf.Tensor, num_streams: int, of_gains: Curve) -> Slopes:
    """For each subcarrier's rate, and its slopes, as a function of the modes' gains."""
    is_wide = a.shape[-2] < a.shape[-1]
    tall = tf.linalg.adjoint(a) if is_wide else a
    count = min(num_streams, tall.shape[-1])
    gains, vectors = leading_eigenpairs(tf.matmul(tall, tall, adjoint_a=True), count)
    rates, slopes = of_gains(tf.pad(tf.nn.relu(gains), [[0, 0], [0, 0], [0, num_streams - count]]))
    weighted = vectors @ tf.linalg.diag(to_complex(slopes[..., :count]))
    slope = tall @ tf.matmul(weighted, vectors, adjoint_b=True)
    return Slopes(tf.reduce_sum(rates, 1), tf.linalg.adjoint(slope) if is_wide else slope)
