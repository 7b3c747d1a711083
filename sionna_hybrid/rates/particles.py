"""The posterior's entropy by importance sampling, at a cost that does not grow with M^Ns.

A particle is drawn stream by stream, each from its exact posterior were the streams still to
come Gaussian. That is the true posterior when the streams do not interfere.
"""

import math

import numpy as np
import tensorflow as tf

from sionna_hybrid.rates.alphabet import bit_labels, is_point
from sionna_hybrid.rates.posterior import Draws, bit_entropy, chosen_levels


def sampled_entropy(draws: Draws, kind: str, uniforms: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Two estimates of `exact_entropy`, which differ where the particles miss the posterior.

    `uniforms` is `[batch, samples, particles, n]`. The first estimate, the one to use, counts
    the sent vector exactly and samples the others; when particles miss, it is too low. For
    "mi", the second treats the sent vector as one more particle, and is then too high. For
    "bicm", it adds what the sent bits reveal of the particles' error.
    """
    count = uniforms.shape[2]
    held = Draws._make([*map(tf.stop_gradient, draws[:-1]), draws.sizes])
    indices, log_proposal = _draw(held, uniforms)
    x = chosen_levels(draws.levels, indices)
    flat = tf.reshape(x, [-1, *x.shape[1:3], draws.r.shape[-1]])
    residual = draws.y[:, :, None] - tf.matmul(flat, draws.r[:, None], transpose_b=True)
    log_likelihood = -tf.reduce_sum(tf.square(residual), -1)

    log_weights = log_likelihood - log_proposal
    is_sent = tf.reduce_all(indices == draws.sent[:, :, None], -1)
    others = tf.where(is_sent, tf.constant(-1e300, tf.float64), log_weights)[..., 1:]
    both = [
        tf.concat([log_likelihood[..., :1], others - _log(count)], -1),
        log_weights - _log(count + 1),
    ]
    if kind == "mi":
        low, high = (
            tf.reduce_logsumexp(w, -1) - tf.reduce_sum(tf.nn.softmax(w) * log_likelihood, -1)
            for w in both
        )
        return low, high
    # Each particle votes with a stream's exact posterior given the particle's other streams.
    votes = _conditionals(draws, x, residual)
    labels = bit_labels(max(draws.sizes).bit_length() - 1)
    aided, unaided = (
        tf.reduce_sum(tf.nn.softmax(w)[..., None, None] * v, 2)
        for w, v in ((both[0], votes), (log_weights[..., 1:], votes[:, :, 1:]))
    )
    low = tf.reduce_sum(bit_entropy(aided, labels), -1)
    return low, low + _overconfidence(unaided, draws.sent, labels)


def _overconfidence(marginals: tf.Tensor, sent: tf.Tensor, labels: np.ndarray) -> tf.Tensor:
    """The nats that `marginals` `[..., n, M]` hide by being surer of the bits than they may be.

    Its mean is 0 for true posteriors, and log 2 for a bit that is guessed but held certain.
    """
    bits = tf.constant(labels, marginals.dtype)
    ones = marginals @ bits
    excess = (1 - 2 * ones) * (tf.gather(bits, sent) - ones)
    return 2 * math.log(2) * tf.reduce_sum(excess, [-2, -1])


def _draw(draws: Draws, uniforms: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Indices `[batch, samples, 1 + particles, n]`, the sent first, and their log-probability."""
    num_streams, d = len(draws.sizes), draws.levels.shape[-1]
    # ‖y − r x‖² + α‖x‖² = ‖z − t x‖² + const with t triangular, for a Gaussian prior exp(−α‖x‖²).
    level_energy = tf.reduce_sum(tf.square(draws.levels), -1)
    alpha = d * np.array(draws.sizes) / (2 * tf.reduce_sum(level_energy, -1))
    prior = tf.linalg.diag(tf.repeat(tf.sqrt(alpha), d, -1))
    q, t = tf.linalg.qr(tf.concat([draws.r, prior], -2))
    z = tf.tile((draws.y @ q[:, : num_streams * d])[:, :, None], [1, 1, uniforms.shape[2] + 1, 1])

    indices, log_proposal = [], tf.zeros_like(z[..., 0])
    for stream in reversed(range(num_streams)):
        own, size = slice(stream * d, (stream + 1) * d), draws.sizes[stream]
        images = tf.matmul(draws.levels[:, stream, :size], t[..., own], transpose_b=True)
        bias = alpha[:, stream, None] * level_energy[:, stream, :size]
        bias -= tf.reduce_sum(tf.square(images[..., own]), -1)
        match = tf.einsum("bspd,bmd->bspm", z[..., own], 2 * images[..., own])
        logits = tf.nn.log_softmax(match + bias[:, None, None])
        cumulative = tf.exp(logits[:, :, 1:]) @ np.triu(np.ones((size, size)))
        drawn = tf.cast(cumulative[..., :-1] < uniforms[..., stream, None], tf.int32)
        index = tf.concat([draws.sent[..., stream, None], tf.reduce_sum(drawn, -1)], -1)
        log_proposal += tf.reduce_sum(logits * tf.one_hot(index, size, dtype=tf.float64), -1)
        z = z[..., : stream * d] - tf.gather(images[..., : stream * d], index, batch_dims=1)
        indices.append(index)
    return tf.stack(indices[::-1], -1), log_proposal


def _conditionals(draws: Draws, x: tf.Tensor, residual: tf.Tensor) -> tf.Tensor:
    """Each stream's posterior given the others: `[batch, samples, particles, n, M]`."""
    num_streams, d = x.shape[-2:]
    columns = tf.reshape(draws.r, [-1, num_streams * d, num_streams, d])
    gram = tf.einsum("bknd,bkne->bnde", columns, columns)
    matched = tf.reshape(residual @ draws.r[:, None], [-1, *x.shape[1:]])
    matched += tf.reduce_sum(gram[:, None, None] * x[..., None, :], -1)
    energies = tf.einsum("bnmd,bnde,bnme->bnm", draws.levels, gram, draws.levels)
    match = tf.einsum("bspnd,bnmd->bspnm", matched, 2 * draws.levels)
    energies += np.where(is_point(draws.sizes), 0, 1e300)
    return tf.nn.softmax(match - energies[:, None, None])


def _log(count: int) -> tf.Tensor:
    return tf.math.log(tf.constant(count, tf.float64))
