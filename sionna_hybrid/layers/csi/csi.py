"""What a transmitter knows of its channel: how old, how much of it, and how exact."""

from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.layers.csi.knowledge import InformedDesign, Knowledge, ages_of
from sionna_hybrid.layers.csi.pilots import PilotCount, pilot_count, pilot_overhead
from sionna_hybrid.layers.precoders.description import is_instance_of, is_precoder
from sionna_hybrid.numerics.checks import check_count, check_positive

_MAX_HISTORY = 10**4


@register
class CSI(Layer):
    """Describes a transmitter's imperfect channel state information: its age and its pilots.

    Give it to a link or a sweep as `csi`. A sounding is one measurement of the whole channel. The
    soundings are `age + i * period` seconds old, for i from 0 to `history - 1`. The precoder is
    designed from them alone, and the signal then goes through the true channel. In an uplink, the
    same applies to the combiner. See docs/csi.md.

    Args:
        age: The age of the newest sounding in seconds. On a resource grid, it is measured at the
            slot's first OFDM symbol.
        history: The number of soundings that the transmitter keeps. With several, the precoder
            maximises the mean rate over them.
        period: The time between soundings in seconds. It is required if `history` is above 1, and
            `overhead` uses it.
        baseband_age: The age in seconds, at most `age`, of a fresher measurement of the effective
            channel H F_RF. The soundings then determine only the analog precoder, and this
            measurement determines the baseband. With an `estimator` it is noisy, and takes one
            pilot of the estimator's `pilot_power` per RF chain. `None` designs both parts from the
            soundings.
        estimator: A layer such as `CompressiveEstimator`, which maps `h` and `no` to an estimate of
            `h`. It gets `[items, Nr, Nt]` or `[items, K, Nr, Nt]`. `None` makes the soundings
            exact. A precoder with a `BeamSweep` sends its own pilots.
        precision: "single" or "double". `None` follows `sionna.phy.config.precision`.

    Call arguments:
        past: The true channel at the times in `ages`, from
            `h, past = channel(batch_size, ages=csi.ages)`. It is `[batch, S, Nr, Nt]` or
            `[batch, S, K, Nr, Nt]`. On a resource grid it has Sionna's seven axes, with S in place
            of the OFDM symbols.
        no: The noise variance.

    Call returns:
        The channel estimates of the `history` soundings, with the axes of `past`.
    """

    def __init__(
        self,
        age: float = 0.0,
        history: int = 1,
        period: float | None = None,
        baseband_age: float | None = None,
        estimator: Any = None,
        *,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.age = check_positive("age", age, True)
        self.history = check_count("history", history, 1, _MAX_HISTORY)
        self.period = None if period is None else check_positive("period", period)
        if self.history > 1 and period is None:
            raise ValueError(
                f"`history` is {history}, so `period` must give the seconds between soundings."
            )
        self.baseband_age = None
        if baseband_age is not None:
            self.baseband_age = check_positive("baseband_age", baseband_age, True)
            if self.baseband_age > self.age:
                raise ValueError(
                    f"`baseband_age` is {baseband_age}, but must be at most `age`, here {age}: the "
                    "baseband is measured behind phases that are already set."
                )
        if estimator is not None and (isinstance(estimator, type) or not callable(estimator)):
            raise ValueError(
                "`estimator` must be a layer or a function from `h` and `no` to an estimate of "
                f"`h`, but is {estimator!r:.100}."
            )
        self.estimator = estimator

    @property
    def ages(self) -> np.ndarray:
        """The ages of the soundings in seconds, newest first, followed by any `baseband_age`."""
        return ages_of(self)

    def call(self, past: Any, no: Any) -> tf.Tensor:
        return Knowledge(self, past, no, self.types).soundings()

    @tf.autograph.experimental.do_not_convert
    def design(self, precoder: Any, past: Any, no: Any) -> InformedDesign:
        """Designs a precoder from this CSI, as a link would.

        Args:
            precoder: The precoder layer.
            past: The true channel at the times in `ages`, as in a call.
            no: The noise variance.

        Returns:
            An `InformedDesign`, with the precoding matrices and the newest channel estimate.
        """
        if not is_precoder(precoder):
            raise ValueError(
                f"`precoder` must have `design`, `num_streams` and `power`, but is {precoder!r}."
            )
        return Knowledge(self, past, no, self.types).design(precoder)

    def num_pilots(self, precoder: Any) -> PilotCount:
        """Counts the pilots of one sounding, and of one measurement for the baseband.

        Args:
            precoder: The precoder, or in an uplink the combiner.

        Returns:
            A `PilotCount`.
        """
        return pilot_count(self, _checked_part(precoder))

    def overhead(self, precoder: Any, symbol_duration: float | None = None) -> float:
        """Returns the fraction of time that the pilots take.

        Multiply a throughput by one minus this fraction to get the net throughput. A pilot takes
        one symbol on all subcarriers. Soundings repeat every `period`, or without one every `age`,
        and the baseband's pilots repeat every `baseband_age`. Neither is sent more than once per
        slot.

        Args:
            precoder: The precoder, or in an uplink the combiner.
            symbol_duration: The duration of one pilot in seconds. `None` means one OFDM symbol of
                the precoder's resource grid. Without a grid you must give it, and a slot counts as
                14 symbols.
        """
        return pilot_overhead(self, _checked_part(precoder), symbol_duration)


def _checked_part(part: Any) -> Any:
    if not hasattr(part, "design"):
        raise ValueError(
            f"`precoder` must be a precoder or an uplink's combiner, but is {part!r:.100}. A link "
            "has its own method `overhead`."
        )
    return part


def checked_csi(csi: Any) -> Any:
    """The `csi` argument of a link or a sweep."""
    if csi is not None and not is_instance_of(csi, "CSI"):
        raise ValueError(f"`csi` must be a CSI or None, but is {csi!r:.100}.")
    return csi
