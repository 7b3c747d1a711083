"""From the maximum of the noise-free bound to that of the rate itself, which differ at low SNR."""

import tensorflow as tf

from sionna_hybrid.design.baseband.superposition import Layout, Mixing, on_sphere
from sionna_hybrid.numerics.batching import select
from sionna_hybrid.numerics.linalg import generic, to_complex
from sionna_hybrid.numerics.minimize import Evaluation, Stop, minimize
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.estimator import Estimator, by_groups
from sionna_hybrid.rates.groups import Grouping

# The cost is the logarithm of the rate.
_STOP = Stop(relative=0.0, absolute=1e-4, max_iterations=60)
_MEMORY, _WIDTH = 5, 64
_NUM_SAMPLES = 2048
# The bound's maximum is often symmetric, and so a saddle point of the rate.
_NUDGE = 0.05
# Above this share of the bits, errors are too rare for the samples, and the bound guides better.
_CLEAR = 0.9


def refined(
    snr: tf.Tensor, found: Mixing, alphabet: Alphabet, grouping: Grouping, kind: str
) -> Mixing:
    """Maximises the rate's estimate from `found`, with the same fixed draws at every step."""
    layout, estimator = Layout(grouping, alphabet), Estimator(kind, num_samples=_NUM_SAMPLES)

    def log_rate(p: tf.Tensor, amplitudes: tf.Tensor) -> tf.Tensor:
        a = tf.cast(to_complex(amplitudes)[..., None] * p, tf.complex128)
        rate = by_groups(a, alphabet, grouping, estimator, seed=1).rate
        return tf.math.log(tf.maximum(tf.cast(rate, snr.dtype), 1e-6) / sum(alphabet.bits))

    def cost(x: tf.Tensor, amplitudes: tf.Tensor) -> Evaluation:
        with tf.GradientTape(watch_accessed_variables=False) as tape:
            tape.watch(x)
            value = -log_rate(layout.matrix(on_sphere(x)), amplitudes)
        return Evaluation(value, tape.gradient(value, x), tf.ones_like(x))

    before = log_rate(found.p, tf.sqrt(snr))
    is_clear = tf.exp(before) > _CLEAR
    nudge = generic(found.p.shape[1:], found.p.dtype) * (_NUDGE / snr.shape[-1])
    start = layout.parameters(found.p + nudge)
    end = minimize(cost, start, tf.sqrt(snr), _STOP, _MEMORY, _WIDTH, settled=is_clear)
    return select(
        -end.value > before, Mixing(layout.matrix(on_sphere(end.x)), end.converged), found
    )
