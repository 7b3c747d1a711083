"""The function of a `CustomPrecoder`: how it runs in each mode, and what it must give."""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.frameworks import FRAMEWORKS, UsersFunction, without_torch
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.layers.precoders.feasibility import Feasibility, Infeasible
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.checks import check_choice
from sionna_hybrid.numerics.internals import inside_xla, with_autograph

Matrices = tuple[tf.Tensor, ...]


class OwnFunction:
    """From `h` and `no` with one batch axis to checked `f_rf`, `f_bb` and `f`.

    These are `[batch, K, rows, columns]`. K is 1 for `f_rf`, and for all without a band.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        framework: str | None,
        num_columns: int,
        power: float,
        is_band: bool,
        types: Precision,
    ) -> None:
        if not callable(function) or isinstance(function, type):
            raise ValueError(
                f"`function` must be a function or a layer of `h` and `no`, but is "
                f"{function!r:.100}."
            )
        check_choice("framework", framework, (None, *FRAMEWORKS))
        self._function, self._eagerly = function, UsersFunction(function, framework)
        self._may_trace = framework in (None, "tensorflow")
        self._num_columns, self._power, self._is_band = num_columns, power, is_band
        self._types = types

    def __call__(self, h: tf.Tensor, no: tf.Tensor) -> Matrices:
        if tf.executing_eagerly():
            return self._checked(self._eagerly(h, no), h)
        result, cause = self._traced(h, no) if self._may_trace else (None, "`framework` says so")
        if result is not None:
            return self._checked(result, h)
        if inside_xla():
            raise ValueError(
                f"XLA can compile only TensorFlow operations, and `function` has others ({cause}). "
                'Use tf.function without jit_compile, or sim_ber\'s graph_mode="graph".'
            )
        held = [tf.stop_gradient(h), tf.stop_gradient(no)]
        found = tf.py_function(lambda *x: self(*x), held, [h.dtype] * 3)
        size, num_ant, count = h.shape[0], h.shape[-1], self._num_subcarriers(h)
        columns = self._num_columns
        shapes = [1, num_ant, None], [count, None, columns], [count, num_ant, columns]
        return tuple(
            tf.ensure_shape(tf.stop_gradient(x), [size, *shape])
            for x, shape in zip(found, shapes, strict=True)
        )

    def _traced(self, h: tf.Tensor, no: tf.Tensor) -> tuple[Any, str]:
        """Its result in this graph, or else `None` and the cause."""
        try:
            result = with_autograph(self._function)(h, no)
        except Exception as error:  # If it is a fault of its own, it comes again when it runs.
            if getattr(self._function, "trainable_variables", None):
                raise  # Outside the graph its weights would get no gradient.
            return None, str(error).strip().rpartition("\n")[2].strip()
        # Arrays would be constants of the graph, though the next call may give others.
        if not all(tf.is_tensor(x) for x in tf.nest.flatten(result)):
            return None, "its result is no tensor"
        return result, ""

    def _checked(self, result: Any, h: tf.Tensor) -> Matrices:
        parts = tuple(result) if self._is_pair(result) else (result,)
        if len(parts) not in (1, 2) or hasattr(result, "f") or any(x is None for x in parts):
            raise Infeasible(
                f"`function` must give `f` or the pair `(f_rf, f_bb)`, but gave {result!r:.100}."
            )
        batch = Batch("h", h, h.shape.rank - 1)
        checks, num_ant = Feasibility("`function`", batch), h.shape[-1]

        def matrices(name: str, value: Any, rows: int, columns: int | None) -> tf.Tensor:
            return checks.finite(name, self._shaped(name, value, h, rows, columns))

        if len(parts) == 1:
            f = checks.within_power(matrices("f", *parts, num_ant, self._num_columns), self._power)
            return batch.restore((tf.eye(num_ant, None, [sizes(h)[0], 1], h.dtype), f, f))
        f_rf = checks.constant_modulus(matrices("f_rf", parts[0], num_ant, None))
        f_rf = checks.same_on_subcarriers(f_rf)[:, :1]
        f_bb = matrices("f_bb", parts[1], f_rf.shape[-1], self._num_columns)
        f = checks.within_power(f_rf @ f_bb, self._power)
        energy = tf.reduce_sum(tf.math.real(f_rf * tf.math.conj(f_rf)), -2, keepdims=True)
        norms = tf.cast(tf.sqrt(tf.where(energy > 0, energy, tf.ones_like(energy))), h.dtype)
        return batch.restore((f_rf / norms, f_bb * tf.linalg.matrix_transpose(norms), f))

    def _is_pair(self, result: Any) -> bool:
        """A list may also hold the `f` of each channel."""
        if isinstance(result, list) and len(result) == 2:
            return len(getattr(result[1], "shape", ())) == 3 + self._is_band
        return isinstance(result, tuple)

    def _shaped(
        self, name: str, value: Any, h: tf.Tensor, rows: int, columns: int | None
    ) -> tf.Tensor:
        """With both leading axes. A single matrix serves all channels."""
        x = self._types.complex(f"function's {name}", without_torch(value))
        given, count, is_analog = x.shape, self._num_subcarriers(h), columns is None
        if given.rank == 2:
            x = x[None, None]
        elif given.rank == 3 and (is_analog or not self._is_band):
            x = x[:, None]
        fits = x.shape.rank == 4 and (self._is_band or given.rank < 4)
        fits = fits and x.shape[2:].is_compatible_with([rows, columns]) and x.shape[3] != 0
        fits = fits and x.shape[1] in (1, None, count)
        # One row for a batch of many is a slip, such as h[:1], and no design for all.
        if not fits or (given.rank > 2 and not given[:1].is_compatible_with(h.shape[:1])):
            band = [count] * (self._is_band and not is_analog)
            wanted = ", ".join(map(str, ["batch", *band, rows, columns or "num_rf_chains"]))
            raise Infeasible(
                f"`function` gave `{name}` of shape {given} for `h` of shape {h.shape}, but must "
                f"give [{wanted}]."
            )
        count = sizes(x)[1] if is_analog else count
        return tf.broadcast_to(x, [sizes(h)[0], count, rows, columns or sizes(x)[3]])

    def _num_subcarriers(self, h: tf.Tensor) -> int:
        return h.shape[-3] if self._is_band else 1
