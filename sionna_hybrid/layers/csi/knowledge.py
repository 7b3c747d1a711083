"""From the true channel's past to a design: the one way from a `CSI` to a precoder.

A `csi` may be the layer or its torch module, so only its arguments are read here.
"""

import dataclasses
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.frameworks import without_torch
from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import Precision, check_size
from sionna_hybrid.layers.channels.past import (
    SLOT_RANK,
    like_past_of,
    present_as_past,
    takes_keyword,
)
from sionna_hybrid.layers.csi.past_channels import PastChannels
from sionna_hybrid.layers.csi.pilots import baseband_pilots, sweep_of
from sionna_hybrid.layers.links.own_call import has_own_call
from sionna_hybrid.layers.precoders.description import SchemeInfo, info_of
from sionna_hybrid.layers.precoders.feasibility import checked_design
from sionna_hybrid.numerics.linalg import scaled, unit_norm

_FIELDS = ("f_rf", "f_bb", "f", "delays")
_PAST_AXES = "[batch, S, Nr, Nt] or [batch, S, K, Nr, Nt], or Sionna's seven axes"

Fields = dict[str, tf.Tensor]


class InformedDesign(NamedTuple):
    """The result of `CSI.design`. The matrices have the axes of the precoder's own `design`.

    Attributes:
        f_rf: The analog precoder, or `None` if the design has none.
        f_bb: The baseband precoder. It is `None` if the design has none, or if your own code made
            the design.
        f: The whole precoder.
        h_hat: The newest channel estimate that the design used.
    """

    f_rf: tf.Tensor | None
    f_bb: tf.Tensor | None
    f: tf.Tensor
    h_hat: tf.Tensor


def ages_of(csi: Any) -> np.ndarray:
    """As `CSI.ages`."""
    ages = csi.age + np.arange(csi.history) * (csi.period or 0.0)
    return ages if csi.baseband_age is None else np.append(ages, csi.baseband_age)


def checked_past(csi: Any, h: tf.Tensor, past: Any, types: Precision) -> Any:
    """The `past` of a link's `transmit`. At ages of 0, `h` stands for a missing one."""
    if csi is None:
        if past is not None:
            raise ValueError(
                "`past` is for a link with a `csi`, but this one has none. Make the link with "
                "`csi`, or leave out `past`."
            )
        return None
    if h.shape.rank not in (3, 4, SLOT_RANK):
        raise ValueError(f"With `csi`, `h` must have one batch axis, but has shape {h.shape}.")
    ages = ages_of(csi)
    if past is not None:
        return like_past_of(h, types.complex("past", past), ages.size)
    if ages.any():
        raise ValueError(
            "`past` is missing, but `csi` needs the channel at earlier times. Draw both with "
            "`h, past = channel(batch_size, ages=csi.ages)`."
        )
    return present_as_past(h, ages.size)


class Knowledge:
    """What a `csi` shows of the true `past`. All its designs share the same estimates."""

    def __init__(self, csi: Any, past: Any, no: Any, types: Precision) -> None:
        past = types.complex("past", past)
        if past.shape.rank not in (4, 5, SLOT_RANK) or not past.shape[1:].num_elements():
            raise ValueError(
                f"`past` must have shape {_PAST_AXES}, with all sizes after the first known and "
                f"above 0, but has shape {past.shape}."
            )
        batch = Batch("past", past, past.shape.rank - 1)
        is_on_grid, no = past.shape.rank == SLOT_RANK, types.real("no", no)
        item = (past.shape[1:2], "num_rx") if is_on_grid else (past.shape[2:-2], "subcarriers")
        batch.noise(no, *item)
        past = batch.restore(batch.finite("past", past, past.shape.rank - 1))
        every = PastChannels(past, no, types)
        check_size(
            "past", past, every.axis, ages_of(csi).size, "one channel for each of `csi.ages`"
        )
        self._csi, self._no, self._types = csi, every.no, types
        self._old = every.part(0, csi.history)
        self._fresh = None if csi.baseband_age is None else every.part(csi.history)
        self._estimates: dict[str, PastChannels] = {}

    def soundings(self) -> tf.Tensor:
        """The estimates of all of them."""
        return self._estimated(info_of(None), True).h

    def design(self, precoder: Any, subject: str = "`precoder`") -> InformedDesign:
        """What `precoder` sends. A design that a user's code made has been checked."""
        info, is_called = info_of(precoder), has_own_call(precoder)
        self._check(info, is_called, subject)
        is_ergodic = self._csi.history > 1 and takes_keyword(precoder.design, "ergodic")
        sweep = sweep_of(info)
        has_own_pilots = getattr(sweep, "baseband_pilots", None) is not None
        # A sweep that measures for the baseband does so on one sounding.
        is_ergodic &= not (is_called or has_own_pilots)
        # A sweep that measures for the baseband too, or need not, does all that there is to do.
        sweeps_all = self._csi.estimator is None or has_own_pilots
        if self._fresh and info.is_digital(0):
            known, is_ergodic = self._through_estimator("fresh", self._fresh, info), False
        elif sweep and (sweeps_all or not is_called):
            known = self._old
            if self._fresh or not sweeps_all:
                return self._in_two_steps(info, known, is_ergodic, subject)
        else:
            known = self._estimated(info, is_ergodic)
            if self._fresh:
                return self._in_two_steps(info, known, is_ergodic, subject)
        return self._result(info, self._designed(info, known, is_ergodic), known, subject)

    def for_combiner(self, combiner: Any) -> dict[str, Any]:
        """The keywords of its call in an uplink. Its baseband only whitens, and cannot age."""
        info = info_of(combiner)
        is_ergodic = self._csi.history > 1 and takes_keyword(combiner.design, "ergodic")
        known = self._old if sweep_of(info) else self._estimated(info, is_ergodic, True)
        return {"h_hat": known.h, "ergodic": True} if is_ergodic else {"h_hat": known.newest()}

    def _check(self, info: SchemeInfo, is_called: bool, subject: str) -> None:
        shape, sweep = self._old.h.shape, sweep_of(info)
        if (info.resource_grid is not None) != self._old.is_on_grid or (
            info.wideband and shape.rank == 4
        ):
            wanted = "Sionna's seven axes" if info.resource_grid else "[batch, S, (K,) Nr, Nt]"
            raise ValueError(
                f"{subject} needs a `past` with {wanted}, and with subcarriers if it is wideband, "
                f"but its soundings have shape {shape}."
            )
        if self._fresh and is_called:
            raise ValueError(
                f"{subject} has a `call` of its own, which designs phases and baseband at once, so "
                "`baseband_age` must be None."
            )
        if getattr(sweep, "rx_codebook", None) is not None and (
            self._fresh or (self._csi.estimator is not None and sweep.baseband_pilots is None)
        ):
            raise ValueError(
                "A BeamSweep with `rx_codebook` measures the baseband's channel itself, through "
                "the receiver's beams. So `baseband_age` must be None, and with an `estimator` the "
                "sweep needs `baseband_pilots`."
            )

    def _estimated(self, info: SchemeInfo, every: bool, at_receiver: bool = False) -> PastChannels:
        """The newest comes first, so it has the same noise whether or not the others are used."""
        newest = self._through_estimator("newest", self._old.part(0, 1), info, at_receiver)
        if not every or self._csi.history == 1:
            return newest
        return newest.joined(self._through_estimator("older", self._old.part(1), info, at_receiver))

    def _through_estimator(
        self, name: str, true: PastChannels, info: SchemeInfo, at_receiver: bool = False
    ) -> PastChannels:
        if self._csi.estimator is None:
            return true
        if name not in self._estimates:
            self._estimates[name] = true.estimated(
                self._csi.estimator, info.resource_grid, at_receiver
            )
        return self._estimates[name]

    def _in_two_steps(
        self, info: SchemeInfo, old: PastChannels, is_ergodic: bool, subject: str
    ) -> InformedDesign:
        """The phases from `old`, and then the baseband from pilots behind them."""
        slow = self._designed(info, old, is_ergodic and "analog")
        if "f_rf" not in slow:
            raise ValueError(
                f"`baseband_age` keeps the phases of an earlier design, but {subject} gave no "
                "`f_rf`. If it is fully digital, give it the attribute `num_rf_chains = None`."
            )
        beams, (count, power) = self._orthonormal(slow["f_rf"]), baseband_pilots(self._csi, info)
        is_ergodic &= self._fresh is None
        known = (self._fresh or (old if is_ergodic else old.part(0, 1))).behind(
            beams, count * power
        )
        if info.is_digital(0) is None:
            known = self._sounded_if_digital(info, slow["f_rf"], known)
        if takes_keyword(info.scheme.design, "f_rf"):
            fast = self._designed(info, known, is_ergodic, f_rf=slow["f_rf"])
            return self._result(info, fast, known, subject)
        # It cannot be told its phases, so what it sends is projected on them, at the same power.
        wanted = self._result(info, self._designed(info, known, is_ergodic), known, subject).f
        f = beams @ tf.matmul(beams, wanted, adjoint_a=True)
        slow = {name: slow[name] for name in ("f_rf", "delays") if name in slow}
        found = slow | {"f": scaled(unit_norm(f)[0], unit_norm(wanted)[1])}
        return self._result(info, found, known, subject, True)

    def _sounded_if_digital(self, info: SchemeInfo, f_rf: Any, known: PastChannels) -> PastChannels:
        """A function shows that it is fully digital only by its `f_rf`, the identity."""
        f_rf = self._types.complex("design's f_rf", f_rf)
        num_ant, columns = f_rf.shape[-2:]
        if self._fresh is None or self._csi.estimator is None or columns not in (None, num_ant):
            return known
        # In a graph, the number of columns may be known only when the function has run.
        is_digital = tf.reduce_all(f_rf == tf.eye(num_ant, tf.shape(f_rf)[-1], dtype=f_rf.dtype))
        is_digital &= tf.shape(f_rf)[-1] == num_ant
        sounding = self._through_estimator("fresh", self._fresh, info)
        return dataclasses.replace(known, h=tf.where(is_digital, sounding.h, known.h))

    def _orthonormal(self, f_rf: tf.Tensor) -> tf.Tensor:
        """Pilots go out on these, since beams that nearly repeat would magnify their noise."""
        f_rf = tf.stop_gradient(self._types.complex("design's f_rf", f_rf))
        rank = 6 if self._old.is_on_grid else self._old.h.shape.rank - 1
        if f_rf.shape.rank > 2:  # A user's may have no axis for the subcarriers.
            f_rf = f_rf[(..., *[None] * (rank - f_rf.shape.rank), slice(None), slice(None))]
        return tf.linalg.qr(f_rf)[0]

    def _designed(
        self, info: SchemeInfo, known: PastChannels, ergodic: bool | str, **options: Any
    ) -> Fields:
        """As a dictionary, since only the tensors in plain containers cross from PyTorch."""
        design = info.scheme.design

        def fields(*arguments: Any, **keywords: Any) -> dict[str, Any]:
            record = design(*arguments, **keywords)
            return {name: x for name in _FIELDS if (x := getattr(record, name, None)) is not None}

        h = known.samples(bool(info.wideband)) if ergodic else known.newest()
        run = fields if sionna.block(design) is design else sionna.block(fields)
        found = run(h, self._no, **options, **({"ergodic": ergodic} if ergodic else {}))
        return {name: without_torch(x) for name, x in found.items()}

    def _result(
        self,
        info: SchemeInfo,
        found: Fields,
        known: PastChannels,
        subject: str,
        is_projected: bool = False,
    ) -> InformedDesign:
        h_hat = known.newest()
        if info.has_own_design or is_projected:
            record = SimpleNamespace(**found)
            made = SimpleNamespace(design=lambda h, no: record)
            stand_in = dataclasses.replace(info, scheme=made)
            f = checked_design(stand_in, h_hat, self._no, self._types, subject)
            f_rf = self._types.complex("design's f_rf", found["f_rf"]) if "f_rf" in found else None
            return InformedDesign(f_rf, None, f, h_hat)
        f_rf, f_bb = (
            tf.cast(found[name], h_hat.dtype) if name in found else None for name in _FIELDS[:2]
        )
        return InformedDesign(f_rf, f_bb, tf.cast(found["f"], h_hat.dtype), h_hat)
