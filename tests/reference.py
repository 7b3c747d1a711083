"""Plain NumPy versions of what the package computes, to compare with."""

import itertools

import numpy as np
from scipy.special import logsumexp
from sionna.phy.mapping import pam, qam


def complex_normal(*shape, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def adjoint(a):
    return np.conj(np.swapaxes(a, -1, -2))


def points(num_bits):
    return (pam if num_bits == 1 else qam)(num_bits, precision="double")


def symbol_vectors(alphabet, num_streams):
    """All vectors `[K, Ns]` and their bits, for some points or a list with each stream's."""
    each = alphabet if isinstance(alphabet, list) else [alphabet] * num_streams
    vectors = np.array(list(itertools.product(*each)))
    num_bits = int(np.log2(len(vectors)))
    return vectors, np.array(list(itertools.product((0, 1), repeat=num_bits)))


def gaussian_rate(h_eff, no):
    gains = np.linalg.svd(np.asarray(h_eff, complex), compute_uv=False) ** 2
    return np.log2(1 + gains / np.asarray(no)[..., None]).sum(-1)


def water_filling_rate(h, no, num_streams, power=1.0):
    """By bisection on the water level."""
    gains = np.linalg.svd(np.asarray(h, complex), compute_uv=False)[..., :num_streams] ** 2 / no
    floors = 1 / np.maximum(gains, 1e-30)
    low = floors.min(-1, keepdims=True)
    high = low + power
    for _ in range(60):
        level = (low + high) / 2
        is_over = np.maximum(level - floors, 0).sum(-1, keepdims=True) > power
        low, high = np.where(is_over, low, level), np.where(is_over, level, high)
    return np.log2(1 + gains * np.maximum(level - floors, 0)).sum(-1)


def monte_carlo_rate(h_eff, no, alphabet, kind="mi", samples=40000):
    """The textbook estimate for one channel, from the likelihood of the sent vector."""
    vectors, bits = symbol_vectors(alphabet, h_eff.shape[-1])
    received = vectors @ np.asarray(h_eff).T / np.sqrt(no)
    sent = np.arange(samples) % len(vectors)
    y = received[sent] + complex_normal(samples, received.shape[-1], seed=7)
    logits = 2 * (y @ adjoint(received)).real - np.sum(np.abs(received) ** 2, -1)
    posterior = np.exp(logits - logsumexp(logits, -1, keepdims=True))
    if kind == "mi":
        return bits.shape[1] + np.log2(posterior[np.arange(samples), sent]).mean()
    right = np.where(bits[sent] == 1, posterior @ bits, posterior @ (1 - bits))
    return bits.shape[1] + np.log2(right).sum(-1).mean()


def exact_llr(y, h_eff, no, alphabet, prior=None):
    """LLRs `[T · Ns · bits]` for one channel and `y` `[T, Nr]`, by enumeration."""
    vectors, bits = symbol_vectors(alphabet, h_eff.shape[-1])
    logits = -np.sum(np.abs(y[:, None] - vectors @ h_eff.T) ** 2, -1) / no
    if prior is not None:
        logits = logits + np.reshape(prior, (len(y), -1)) @ bits.T
    llr = [logsumexp(logits[:, b == 1], -1) - logsumexp(logits[:, b == 0], -1) for b in bits.T]
    return np.transpose(llr).ravel()
