"""Small batched matrix operations that give right values in every mode, XLA included."""

import functools

import numpy as np
import tensorflow as tf

from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.internals import inside_xla


def epsilon(dtype: tf.DType) -> float:
    """The rounding unit of a real or complex type."""
    return float(np.finfo(dtype.real_dtype.as_numpy_dtype).eps)


def to_complex(x: tf.Tensor) -> tf.Tensor:
    """A real tensor as a complex one of the same precision."""
    return tf.complex(x, tf.zeros_like(x))


def phasor(phases: tf.Tensor) -> tf.Tensor:
    """exp(j · phases)."""
    return tf.complex(tf.cos(phases), tf.sin(phases))


def abs2(x: tf.Tensor) -> tf.Tensor:
    """|x|², without the square root, which is slow and has no gradient at zero."""
    if not x.dtype.is_complex:
        return tf.square(x)
    return tf.square(tf.math.real(x)) + tf.square(tf.math.imag(x))


def angles(z: tf.Tensor) -> tf.Tensor:
    """The angles of `z`. A zero has the angle 0, and no gradient."""
    return tf.math.angle(tf.where(abs2(z) > 0, z, tf.ones_like(z)))


def energy(a: tf.Tensor) -> tf.Tensor:
    """The squared Frobenius norm of each matrix: `[..., m, n] -> [...]`."""
    return tf.reduce_sum(abs2(a), axis=[-2, -1])


def scaled(a: tf.Tensor, factor: tf.Tensor) -> tf.Tensor:
    """Each complex matrix `[..., m, n]` times its own real factor `[...]`."""
    return a * tf.expand_dims(tf.expand_dims(to_complex(factor), -1), -1)


def unit_norm(a: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """Each matrix over its Frobenius norm, and that norm. A zero matrix stays zero."""
    # Dividing by the largest part first keeps the squares from under- or overflowing.
    parts = tf.maximum(tf.abs(tf.math.real(a)), tf.abs(tf.math.imag(a)))
    peak = tf.stop_gradient(tf.reduce_max(parts, axis=[-2, -1]))
    is_zero = peak < np.finfo(peak.dtype.as_numpy_dtype).tiny
    one = tf.ones_like(peak)
    a = scaled(a, 1 / tf.where(is_zero, one, peak))
    norm = tf.sqrt(tf.where(is_zero, one, energy(a)))
    return scaled(a, 1 / norm), peak * norm


def real_embedding(a: tf.Tensor) -> tf.Tensor:
    """The real matrix `[..., 2m, 2n]` that acts on `[Re x; Im x]` as `a` acts on `x`."""
    re, im = tf.math.real(a), tf.math.imag(a)
    return tf.concat([tf.concat([re, -im], -1), tf.concat([im, re], -1)], -2)


def eigh(hermitian: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """`tf.linalg.eigh` without its failures on repeated eigenvalues. XLA needs real matrices.

    The CPU kernel scales by the largest entry, and can then fail to part two equal eigenvalues
    far above 1. An extra diagonal entry, larger than any eigenvalue, sets the scale instead.
    """
    if hermitian.shape[-1] == 1:
        return tf.math.real(hermitian[..., 0]), tf.ones_like(hermitian)
    if inside_xla():
        return tf.linalg.eigh(hermitian)
    size, shape = hermitian.shape[-1], sizes(hermitian)
    matrices = tf.reshape(hermitian, [-1, size, size])
    norm = tf.sqrt(energy(matrices))[:, None]
    corner = tf.cast(tf.where(norm > 0, -2 * norm, -1.0), hermitian.dtype)
    padded = tf.pad(matrices, [[0, 0], [1, 0], [1, 0]])
    diagonal = tf.concat([corner, tf.linalg.diag_part(matrices)], -1)
    values, vectors = tf.linalg.eigh(tf.linalg.set_diag(padded, diagonal))
    return tf.reshape(tf.math.real(values)[:, 1:], shape[:-1]), tf.reshape(
        vectors[:, 1:, 1:], shape
    )


def leading_eigenpairs(hermitian: tf.Tensor, count: int) -> tuple[tf.Tensor, tf.Tensor]:
    """The `count` largest eigenvalues of complex matrices, largest first, and their vectors."""
    size = hermitian.shape[-1]
    if not inside_xla():
        values, vectors = eigh(-hermitian)
        return -values[..., :count], vectors[..., :count]
    # XLA's complex eigh is wrong, and its real one has an absolute tolerance.
    embedded = real_embedding(tf.reshape(hermitian, [-1, size, size]))
    norm = tf.sqrt(energy(embedded))[:, None] + 1e-100
    values, vectors = eigh(embedded / norm[..., None])
    values = tf.reverse(values, [-1])[:, : 2 * count : 2] * norm
    batch = [-1, *hermitian.shape[1:-2]]
    vectors = _distinct(tf.linalg.matrix_transpose(vectors), count)
    return tf.reshape(values, [*batch, count]), tf.reshape(vectors, [*batch, size, count])


def _distinct(rows: tf.Tensor, count: int) -> tf.Tensor:
    """The last `count` complex eigenvectors, from those of a real embedding as `rows`."""
    size = rows.shape[-1] // 2
    candidates = tf.complex(rows[..., :size], rows[..., size:])
    # The embedding lists each eigenvector twice, as v and jv, and mixes those of a repeated
    # value. So take the last candidate that those taken do not yet span, and remove it from
    # the rest. An eigenspace that is not used up has one with 1/size of its energy left.
    taken = []
    for _ in range(count):
        left_over = tf.reduce_sum(abs2(candidates), -1)
        last = tf.reduce_max(tf.where(left_over > 0.5 / size, tf.range(2 * size), 0), -1)
        norm = tf.math.rsqrt(tf.gather(left_over, last, batch_dims=1))
        vector = (tf.gather(candidates, last, batch_dims=1) * to_complex(norm)[:, None])[:, None]
        candidates -= tf.matmul(candidates, vector, adjoint_b=True) @ vector
        taken.append(vector)
    return tf.linalg.matrix_transpose(tf.concat(taken, 1))


def solve_gram(gram: tf.Tensor, rhs: tf.Tensor) -> tf.Tensor:
    """gram⁻¹ rhs for the Gram matrix of columns of norm at most 1, dependent ones too."""
    size = gram.shape[-1]
    # Just above the rounding in `gram`, so that Cholesky cannot fail.
    ridge = 8 * size * epsilon(gram.dtype)
    factor = tf.linalg.cholesky(gram + tf.constant(ridge * np.eye(size), gram.dtype))
    return tf.linalg.cholesky_solve(factor, rhs)


def hermitian_inverse(a: tf.Tensor) -> tf.Tensor:
    """The inverse of positive definite matrices in double precision."""
    if a.shape[-1] == 1:
        return to_complex(1 / tf.math.real(a))
    identity = tf.eye(a.shape[-1], batch_shape=tf.shape(a)[:-2], dtype=a.dtype)
    half = tf.linalg.triangular_solve(_cholesky(a), identity)
    return tf.matmul(half, half, adjoint_a=True)


def log_determinant(a: tf.Tensor) -> tf.Tensor:
    """Of the same matrices."""
    return tf.reduce_sum(tf.math.log(abs2(tf.linalg.diag_part(_cholesky(a)))), -1)


def log_det_of_one_plus(gram: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """log det(I + gram) in double precision, exact for a small `gram` too, and (I + gram)⁻¹."""
    identity = tf.eye(gram.shape[-1], batch_shape=tf.shape(gram)[:-2], dtype=gram.dtype)
    root = _cholesky(gram + identity)
    half = tf.linalg.triangular_solve(root, identity)
    # Each squared pivot less 1, without the cancellation of that difference.
    left = tf.linalg.set_diag(abs2(root), tf.zeros(tf.shape(gram)[:-1], tf.float64))
    excess = tf.math.real(tf.linalg.diag_part(gram)) - tf.reduce_sum(left, -1)
    logs = tf.math.log1p(tf.nn.relu(excess))
    return tf.reduce_sum(logs, -1), tf.matmul(half, half, adjoint_a=True)


def _cholesky(a: tf.Tensor) -> tf.Tensor:
    # Just above the rounding in `a`, so that Cholesky cannot fail at any SNR.
    return tf.linalg.cholesky(
        tf.linalg.set_diag(a, tf.linalg.diag_part(a) * (1 + 1e-15 * a.shape[-1]))
    )


def least_squares(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    """The `x` that minimises ‖a x − b‖, for `a` with columns of norm at most 1."""
    return solve_gram(tf.matmul(a, a, adjoint_a=True), tf.matmul(a, b, adjoint_a=True))


def generic(shape: tuple[int, ...], dtype: tf.DType) -> tf.Tensor:
    """Fixed complex numbers of unit variance with no structure.

    They break ties and symmetries without making a result depend on a seed or on its batch.
    """
    return tf.constant(generic_values(tuple(shape)), dtype)


@functools.lru_cache(maxsize=64)
def generic_values(shape: tuple[int, ...]) -> np.ndarray:
    """The numbers of `generic`, for tables that are made while tracing."""
    # NumPy promises that this generator's stream never changes.
    parts = np.random.RandomState(0).standard_normal((*shape, 2))
    return (parts[..., 0] + 1j * parts[..., 1]) / np.sqrt(2)
