"""A design behind DACs, imperfect phase shifters and amplifiers."""

import math
from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.modulation import Modulation
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.hardware.impairments import Impairments, checked_impairments, has_errors
from sionna_hybrid.hardware.measures import SignalQuality, measured
from sionna_hybrid.hardware.signal_path import SignalPath
from sionna_hybrid.layers.grid import effective_channel
from sionna_hybrid.layers.impaired.axes import (
    Signal,
    as_uses,
    axes_for,
    by_array,
    by_batch,
    from_uses,
)
from sionna_hybrid.layers.impaired.parts import amplifier_of, linear_model, with_errors
from sionna_hybrid.layers.precoders.description import SchemeInfo
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.linalg import energy, least_squares, to_complex

# Of a design's energy: what rounding may leave between `f` and the span of `f_rf`.
_SPAN_TOLERANCE = 1e-4

# "f_bb", and "f_rf" with its errors and its loss unless the array is known to be fully digital.
Built = dict[str, tf.Tensor]


def built_from(info: SchemeInfo, design: Any, is_band: bool, types: Precision) -> Built:
    """The hardware that a `design` stands for, with newly drawn errors."""
    f, f_rf, f_bb = (
        None if (x := getattr(design, name, None)) is None else types.complex(name, x)
        for name in ("f", "f_rf", "f_bb")
    )
    is_digital = not info.has_own_design and getattr(info.scheme, "num_rf_chains", 1) is None
    if f_rf is None or is_digital:
        return {"f_bb": f}
    if info.has_own_design or f_bb is None:
        f_rf, f_bb = _own_factors(f, f_rf, is_band)
    elif is_band and not info.num_delays:
        f_rf = f_rf[..., :1, :, :]
    return {"f_rf": as_realized(info.impairments, f_rf, is_band, types), "f_bb": f_bb}


def as_realized(
    rf: Impairments | None, f_rf: tf.Tensor, is_band: bool, types: Precision
) -> tf.Tensor:
    """`f_rf` with its errors and its loss. The identity stands for no shifters, and stays."""
    if rf is None or not (has_errors(rf) or rf.loss_db):
        return f_rf
    rows, columns = sizes(f_rf)[-2:]
    is_identity = tf.equal(f_rf, tf.eye(rows, columns, dtype=f_rf.dtype)) & tf.equal(rows, columns)
    realized = with_errors(rf, f_rf, is_band, types) * 10 ** (-rf.loss_db / 20)
    # One antenna on one RF chain has a shifter, whose phase may well be 0.
    return tf.where(tf.reduce_all(is_identity, [-2, -1], True) & (rows > 1), f_rf, realized)


def checked_shifters(value: Any) -> Impairments | None:
    """`impairments` of a layer that gives a channel alone, and so cannot give any distortion."""
    rf = checked_impairments(value)
    if rf is not None and (rf.dac_bits or rf.amplifier is not None):
        raise ValueError(
            "`impairments` has DACs or amplifiers, whose distortion an effective channel cannot "
            "hold. Give only the phase shifters' errors and loss, or use a precoder's `linearize`."
        )
    return rf


class Transmitter:
    """Takes and gives tensors with the axes of the precoder that `info` describes."""

    def __init__(
        self, info: SchemeInfo, built: Built, h: tf.Tensor | None, is_band: bool, types: Precision
    ) -> None:
        rf = info.impairments or Impairments()
        like = built["f_bb"] if h is None else h
        self.axes = axes_for(like, info.resource_grid, is_band, rf.oversampling)
        self._f_bb = self.axes.matrices("f_bb", built["f_bb"])
        self._f_rf = self.axes.matrices("f_rf", built["f_rf"])[:, :, 0] if "f_rf" in built else None
        self._arrays, self._designs = self._f_bb.shape[1:3]
        num_ant = built.get("f_rf", self._f_bb).shape[-2]
        saturation = math.sqrt(info.power / num_ant) * 10 ** (rf.backoff_db / 20)
        self._path = SignalPath(
            self.axes.waveform,
            rf.dac_bits,
            amplifier_of(rf, types),
            tf.constant(saturation, types.cdtype),
        )

    def sent(self, x: tf.Tensor) -> tf.Tensor:
        """What leaves the amplifiers."""
        signal = self.axes.signal("x", x)
        return signal.restore(self.radiated(signal))

    def radiated(self, x: Signal) -> tf.Tensor:
        """The same, with the axes of a resource grid."""
        return from_uses(self._path.sent(*self._inputs(x)), self._arrays)

    def quality(self, x: tf.Tensor) -> SignalQuality:
        signal = self.axes.signal("x", x)
        found = measured(*self._inputs(signal), self._path)
        return SignalQuality(*(signal.by_row(by_batch(each, self._arrays)) for each in found))

    def effective_channel(self, h: tf.Tensor, modulation: Modulation | None) -> tf.Tensor:
        """The linear part, without the nulled subcarriers."""
        return self._linear_part(self.axes.channel(h), self._model(modulation)[0])

    def linearized(
        self, h: tf.Tensor, no: tf.Tensor, modulation: Modulation | None
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """The linear part, and the covariance of noise and distortion at the receivers."""
        h, used = self.axes.channel(h), self.axes.waveform.on_used
        noise = tf.transpose(used(self.axes.noise(no, h), 4), [0, 1, 3, 4, 2])
        covariance = tf.linalg.diag(to_complex(noise))
        a, *distortion = self._model(
            modulation, by_array(tf.transpose(used(h, 6), [0, 3, 1, 5, 6, 2, 4]))
        )
        if distortion:  # The transmitters send independent symbols.
            covariance += tf.reduce_sum(by_batch(distortion[0], self._arrays), 1)
        return self._linear_part(h, a), self.axes.own_matrices(covariance)

    def _inputs(self, x: Signal) -> tuple[tf.Tensor | None, tf.Tensor, tf.Tensor]:
        f_rf = None if self._f_rf is None else by_array(x.spread(self._f_rf))
        return f_rf, by_array(x.spread(self._f_bb)), as_uses(x.values, self._designs)

    def _model(self, modulation: Modulation | None, h: tf.Tensor | None = None) -> list[tf.Tensor]:
        f_rf, f_bb = None if self._f_rf is None else by_array(self._f_rf), by_array(self._f_bb)
        if self._path.is_linear:
            return [f_bb if f_rf is None else f_rf[:, None] @ f_bb]
        return linear_model(self._path, modulation, f_bb.shape[-1], f_rf=f_rf, f_bb=f_bb, h=h)

    def _linear_part(self, h: tf.Tensor, a: tf.Tensor) -> tf.Tensor:
        h_eff = effective_channel(h, None, by_batch(a, self._arrays))
        return self.axes.own_channel(self.axes.waveform.on_used(h_eff, 6))


def _own_factors(f: tf.Tensor, f_rf: tf.Tensor, is_band: bool) -> tuple[tf.Tensor, tf.Tensor]:
    """A user's design sends its `f`, and need not have an `f_bb`, nor every axis in `f_rf`."""
    missing = [None] * (f.shape.rank - f_rf.shape.rank)
    f_rf = f_rf[(..., *missing, slice(None), slice(None))] if is_band else f_rf
    leading = [*sizes(f)[:-3], f_rf.shape[-3]] if is_band else sizes(f)[:-2]
    f_rf = tf.broadcast_to(f_rf, [*leading, *sizes(f_rf)[-2:]])
    norms = tf.norm(f_rf, axis=-2, keepdims=True)
    f_rf = f_rf * tf.math.reciprocal_no_nan(norms)
    each = f_rf + tf.zeros_like(f[..., :1])
    # In a graph, a NumPy function's RF chains are known only when it has run.
    f_bb = least_squares(each, f) if f_rf.shape[-1] else tf.linalg.lstsq(each, f, fast=False)
    batch = Batch("h", f, 2)
    fits = batch.flatten("f", energy(f_rf @ f_bb - f) <= _SPAN_TOLERANCE * energy(f), 0)
    message = "The design's `f` must be its `f_rf` times a baseband matrix, to go through hardware."
    return f_rf, batch.restore(batch.require(fits, batch.flatten("f_bb", f_bb, 2), message))
