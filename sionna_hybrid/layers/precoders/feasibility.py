"""Whether a transmitter can send a design that a user made."""

from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.frameworks import without_torch
from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import Precision, as_tensor
from sionna_hybrid.layers.precoders.description import SchemeInfo
from sionna_hybrid.numerics.batching import sizes

# Of the power and of a modulus: room for rounding, and worth 0.004 dB.
_TOLERANCE = 1e-3


class Infeasible(ValueError):
    """A user's design cannot be sent. A sweep adds which scheme made it."""


class Feasibility:
    """Checks of matrices `[items, K, rows, columns]`, each of which gives its argument back.

    A failure raises an error that names `subject`. Under XLA it marks the item in `batch`.
    """

    def __init__(self, subject: str, batch: Batch) -> None:
        self._subject, self._batch = subject, batch

    def finite(self, name: str, x: tf.Tensor) -> tf.Tensor:
        is_finite = tf.math.is_finite(tf.math.real(x)) & tf.math.is_finite(tf.math.imag(x))
        return self._require(is_finite, x, f"`{name}` with NaN or infinity.")

    def within_power(
        self, f: tf.Tensor, power: float, counted: Any = None, num_symbols: int = 1
    ) -> tf.Tensor:
        """The limit is on the mean over the subcarriers, or over those that are `counted`.

        It also runs over each `num_symbols` items in a row, which are a slot.
        """
        each = tf.reduce_sum(tf.abs(tf.stop_gradient(f)) ** 2, [2, 3])
        sent = tf.reduce_mean(each if counted is None else tf.gather(each, counted, axis=1), 1)
        sent = tf.repeat(tf.reduce_mean(tf.reshape(sent, [-1, num_symbols]), 1), num_symbols)
        most = f"of up to {float(tf.reduce_max(sent)):.4g}, " if tf.executing_eagerly() else ""
        return self._require(
            sent <= power * (1 + _TOLERANCE),
            f,
            f"a precoder with a squared norm {most}above its `power`, {power:g}. That counts all "
            "streams and antennas together. Scale the precoder down, or raise `power`.",
        )

    def constant_modulus(self, f_rf: tf.Tensor) -> tf.Tensor:
        """Each column may have a modulus of its own, since the baseband can undo it."""
        moduli = _relative(tf.abs(tf.stop_gradient(f_rf)), f_rf)
        return self._require(
            tf.minimum(moduli, 1 - moduli) <= _TOLERANCE,
            f_rf,
            "`f_rf` without constant modulus. Phase shifters give all entries of a column the "
            "same modulus, or 0 where an antenna is not connected.",
        )

    def same_on_subcarriers(self, f_rf: tf.Tensor, remedy: str = "") -> tf.Tensor:
        held = tf.stop_gradient(f_rf)
        return self._require(
            _relative(tf.abs(held - held[:, :1]), held[:, :1]) <= _TOLERANCE,
            f_rf,
            "`f_rf` that differs between subcarriers, but phase shifters are the same for the "
            f"whole band.{remedy}",
        )

    def _require(self, holds: tf.Tensor, x: tf.Tensor, fault: str) -> tf.Tensor:
        valid = tf.reduce_all(holds, tf.range(1, holds.shape.rank))
        try:
            return self._batch.require(valid, x, f"{self._subject} gave {fault}")
        except ValueError as error:
            raise Infeasible(*error.args) from None


def checked_design(
    info: SchemeInfo, h: Any, no: Any, types: Precision, subject: str = "`precoder`"
) -> tf.Tensor:
    """The `f` of a precoder's design for `h`. It is checked unless this package's code made it."""
    found = _fields(info.scheme.design, h, no, info.has_own_design, subject)
    f = types.complex("design's f", found["f"])
    if not info.has_own_design:
        return f
    h, counted, num_symbols = as_tensor("h", h), None, 1
    if info.resource_grid is None:
        # Four axes are a band, as everywhere in links and sweeps, unless the precoder says no.
        is_band = h.shape.rank > 3 if info.wideband is None else bool(info.wideband)
        leading, columns, num_ant = sizes(h)[:-2], info.num_streams, h.shape[-1]
    else:
        num_symbols = h.shape[5]
        is_band, leading, num_ant = True, [sizes(h)[0], h.shape[3], *h.shape[5:]], h.shape[4]
        columns = info.stream_management.num_streams_per_tx
        counted = sionna.as_numpy(info.resource_grid.effective_subcarrier_ind)
    wanted = [*leading, num_ant, columns]
    f = _broadcast(subject, "f", f, wanted)
    batch = Batch("h", f, 2 + is_band)
    checks = Feasibility(subject, batch)

    def by_item(name: str, x: tf.Tensor) -> tf.Tensor:
        x = batch.flatten(name, x, 2 + is_band)
        return checks.finite(name, x if is_band else x[:, None])

    items = checks.within_power(by_item("f", f), info.power, counted, num_symbols)
    analog = []
    if "f_rf" in found:
        f_rf = types.complex("design's f_rf", found["f_rf"])
        # In a graph, a NumPy function's RF chains are known only when it has run.
        if f_rf.shape.rank < 2 or f_rf.shape[-1] is not None:
            f_rf = types.complex("design's f_rf", f_rf, "num_tx_ant, num_rf_chains")
        if is_band and 2 < f_rf.shape.rank < f.shape.rank:  # It has no axis for the subcarriers.
            f_rf = f_rf[(..., *[None] * (f.shape.rank - f_rf.shape.rank), slice(None), slice(None))]
        shared = [*leading[:-1], 1] if is_band and f_rf.shape[-3:-2] in ([], [1]) else leading
        f_rf = _broadcast(subject, "f_rf", f_rf, [*shared, num_ant, sizes(f_rf)[-1]])
        analog = [checks.constant_modulus(by_item("f_rf", f_rf))]
        # Behind delay lines it does differ, and a chain on every antenna needs no phases.
        if is_band and not (info.num_delays or "delays" in found or f_rf.shape[-1] == num_ant):
            remedy = " If axis -3 of `h` is no frequency, give the precoder `wideband = False`."
            analog = [checks.same_on_subcarriers(analog[0], remedy * (info.wideband is None))]
    with tf.control_dependencies(analog):
        return batch.restore(tf.identity(items if is_band else items[:, 0]))


def _fields(design: Any, h: Any, no: Any, is_own: bool, subject: str) -> dict[str, Any]:
    """As a dictionary, since only the tensors in plain containers cross from PyTorch."""

    def fields(h: Any, no: Any) -> dict[str, Any]:
        record = design(h, no)
        names = ("f", "f_rf", "delays") if is_own else ("f",)
        found = {name: x for name in names if (x := getattr(record, name, None)) is not None}
        if "f" not in found:
            raise Infeasible(
                f"{subject} must give a design with a field `f`, but gave a "
                f"{type(record).__name__}. CustomPrecoder takes a function that gives `f` itself."
            )
        return found

    run = fields if sionna.block(design) is design else sionna.block(fields)
    return {name: without_torch(x) for name, x in run(h, no).items()}


def _broadcast(subject: str, name: str, x: tf.Tensor, wanted: list[Any]) -> tf.Tensor:
    known = [size if isinstance(size, int) else None for size in wanted]
    pairs = zip(x.shape[-3::-1], known[-3::-1], strict=False)
    fits = 2 <= x.shape.rank <= len(known) and x.shape[-2:].is_compatible_with(known[-2:])
    if not fits or not all(size in (1, None, own) or own is None for size, own in pairs):
        raise Infeasible(
            f"{subject} gave `{name}` of shape {x.shape}, but must give {tuple(known)}."
        )
    return tf.ensure_shape(tf.broadcast_to(x, wanted), known)


def _relative(x: tf.Tensor, f_rf: tf.Tensor) -> tf.Tensor:
    """`x` over the largest modulus in each column of `f_rf`."""
    largest = tf.reduce_max(tf.abs(tf.stop_gradient(f_rf)), -2, keepdims=True)
    return x / tf.where(largest > 0, largest, tf.ones_like(largest))
