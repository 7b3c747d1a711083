"""The pilots that a transmitter's knowledge costs."""

import math
import warnings
from typing import Any, NamedTuple

from sionna_hybrid.layers.precoders.description import SchemeInfo, info_of, is_instance_of
from sionna_hybrid.numerics.checks import check_positive

_SYMBOLS_PER_SLOT = 14


class PilotCount(NamedTuple):
    """The result of `CSI.num_pilots`, in channel uses per subcarrier. Exact CSI takes no pilots.

    Attributes:
        sounding: The pilots of one sounding of the channel.
        baseband: The pilots of one measurement of the effective channel H F_RF.
    """

    sounding: int
    baseband: int


def sweep_of(info: SchemeInfo) -> Any:
    """The `BeamSweep` that finds a scheme's phases, if one does."""
    return info.analog if is_instance_of(info.analog, "BeamSweep") else None


def baseband_pilots(csi: Any, info: SchemeInfo) -> tuple[int, float]:
    """The pilots for each RF chain that measure h F_RF, and the power of each. None is exact."""
    sweep = sweep_of(info)
    if (own := getattr(sweep, "baseband_pilots", None)) is not None:
        return max(own, 1), sweep.pilot_power
    return int(csi.estimator is not None), getattr(csi.estimator, "pilot_power", 1.0)


def pilot_count(csi: Any, part: Any) -> PilotCount:
    """For a precoder, or an uplink's combiner."""
    info = info_of(part)
    sweep, streams = sweep_of(info), info.stream_management
    own = getattr(sweep, "baseband_pilots", None)
    sounding = sweep.num_pilots - (own or 0) * sweep.num_beams if sweep else _of_estimator(csi)
    # Transmitters take turns, since nothing models one's pilots disturbing another's.
    turns = 1 if streams is None else int(streams.num_tx)
    if is_instance_of(part, "OFDMHybridCombiner"):
        # Each stream sends in turn, and each RF chain listens on a beam of its own.
        listens = (
            math.ceil(sounding / info.num_rf_chains) if info.num_rf_chains else min(sounding, 1)
        )
        return PilotCount(listens * turns * int(streams.num_streams_per_tx), 0)
    each = baseband_pilots(csi, info)[0]
    if own is None and (sweep or (csi.baseband_age is not None and not info.is_digital(0))):
        each *= _listens(csi.estimator)
    if csi.baseband_age is None:
        behind_beams = (each if own is None else own) * sweep.num_beams if sweep else 0
        return PilotCount(turns * (sounding + behind_beams), 0)
    if info.is_digital(0):
        return PilotCount(0, turns * sounding)
    if each and not info.num_rf_chains:
        raise ValueError(
            "A fresh baseband takes a pilot for each RF chain, but `precoder` has no attribute "
            "`num_rf_chains` to count them by. Set that attribute on it."
        )
    return PilotCount(turns * sounding, turns * each * (info.num_rf_chains or 0))


def pilot_overhead(csi: Any, part: Any, symbol_duration: float | None = None) -> float:
    """As `CSI.overhead`, and 0 without a `csi`."""
    if csi is None:
        return 0.0
    counts, grid = pilot_count(csi, part), info_of(part).resource_grid
    if symbol_duration is None and grid is not None:
        symbol_duration = float(grid.ofdm_symbol_duration)
    if symbol_duration is None:
        if not any(counts):
            return 0.0
        raise ValueError(
            "`precoder` has no resource grid, so `symbol_duration` must give the seconds that one "
            "pilot takes."
        )
    symbol = check_positive("symbol_duration", symbol_duration)
    if counts.sounding and csi.period and csi.age < csi.period / 2:
        warnings.warn(
            f"Pilots are counted once every `period`, {csi.period:g} s, but each slot gets a "
            f"sounding whose `age` is only {csi.age:g} s. If the channel moves, that overstates "
            "the net throughput: such soundings are half a period old on average. Raise `age` to "
            "at least half the period.",
            stacklevel=3,
        )
    slot = symbol * (_SYMBOLS_PER_SLOT if grid is None else int(grid.num_ofdm_symbols))
    intervals = csi.period or csi.age, csi.baseband_age or 0.0
    shares = (n * symbol / max(x, slot) for n, x in zip(counts, intervals, strict=True))
    return min(sum(shares), 1.0)


def _listens(estimator: Any) -> int:
    """How often a pilot is sent, until the receiver's RF chains have measured all its antennas."""
    chains = getattr(estimator, "num_rx_rf_chains", None)
    if chains is None:
        return 1
    array = estimator.rx_array
    if array is None:
        raise ValueError(
            "With `num_rx_rf_chains`, the baseband's pilots repeat until all receive antennas are "
            "measured. To count them, the estimator needs `rx_array`: (1, Nr) for a linear one."
        )
    return math.ceil((math.prod(array) if isinstance(array, tuple) else len(array)) / chains)


def _of_estimator(csi: Any) -> int:
    if csi.estimator is None:
        return 0
    if not hasattr(csi.estimator, "num_pilots"):
        raise ValueError(
            "`estimator` has no attribute `num_pilots` to count its pilots by. Set that "
            "attribute to the pilots of one estimate."
        )
    return int(csi.estimator.num_pilots)
