"""Impulse responses: the signs that an array holds paths, their delays, and their spectrum."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .axes import ANTENNAS, Layout, in_standard_order, result_shape
from .choosing import DELAY_NAME, find_variable, last_name
from .errors import ChannelFileError, listing, shape_text
from .variables import Array, Variable, complex_dtype

_STATISTIC_NAME = re.compile(r"spread|rms|mean|max|avg", re.I)
_PATH_NAME = re.compile(
    r"^coeffs?$|path_?(gain|coef)|per_?path|(^|[a-z]_|^h)(paths|taps|cir)$", re.I
)
_SUM_NAME = re.compile(r"ensemble|sum|total", re.I)
# The axes that delays may lack. Sionna's have no time, and mostly no antennas.
_SHARED_OVER = ((), ANTENNAS, ("symbol",), (*ANTENNAS, "symbol"))
# Light goes 3,000 km in this time. Longer delays are in nanoseconds, as NYUSIM's are, or samples.
_LONGEST_DELAY_S = 0.01
_ENTRIES_AT_ONCE = 2**18


class PathSigns(NamedTuple):
    """What suggests that an array holds the paths of channels."""

    reason: str  # empty if nothing does
    are_strong: bool  # then no order is assumed
    delays: Sequence[Array]  # those that may be its own
    are_required: bool = False  # by `frequencies`

    def suit(self, layout: Layout) -> bool:
        """Whether `layout` has paths, which the delays fit if there are any."""
        if "path" not in layout or (self.are_required and "subcarrier" in layout):
            return False
        return not self.delays or any(_delay_layout(d, layout) is not None for d in self.delays)


def parse_frequencies(frequencies: Any) -> np.ndarray:
    values = np.atleast_1d(np.squeeze(frequencies))
    is_list = values.ndim == 1 and values.size and values.dtype.kind in "iuf"
    if not is_list or not np.isfinite(values).all():
        raise ValueError(
            "`frequencies` must be one or more finite offsets from the carrier in Hz, but is "
            + " ".join(f"{frequencies!r:.100}.".split())
        )
    return values.astype(float)


def path_signs(array: Array, variables: Sequence[Variable]) -> PathSigns:
    """The signs in the array's name, and in what lies beside it."""
    lengths = Counter(_long(array.shape))
    delays = [d for d in _delays_beside(array, variables) if Counter(_long(d.shape)) <= lengths]
    delays = [d for d in delays if d.size > 1]
    is_stack = len(array.shape) > 2
    is_named = bool(_PATH_NAME.search(last_name(array)))
    batch_axis = len(array.shape) - 1 if array.from_matlab else 0
    if delays:
        # Delays that are as many as the antennas are more often a coincidence.
        spans_batch = is_stack and any(array.shape[batch_axis] in _long(d.shape) for d in delays)
        is_strong = is_named or spans_batch or any(d.size == array.size for d in delays)
        return PathSigns(f"{_named(delays[0])} lies beside it", is_strong, delays)
    if is_stack and array.shape[batch_axis] > 1:
        one = array.shape[:batch_axis] + array.shape[batch_axis + 1 :]
        for other in variables:
            is_sum = _SUM_NAME.search(last_name(other)) and other is not array
            if is_sum and isinstance(other, Array) and other.shape == one:
                return PathSigns(f"{_named(other)} may be their sum", True, [])
    if is_stack and is_named:
        return PathSigns("its name says so", True, [])
    return PathSigns("", False, [])


def required_paths(array: Array, variables: Sequence[Variable], name: str | None) -> PathSigns:
    """The signs where `frequencies` says that there are paths, whose delays may be `name`."""
    delays = _delays_beside(array, variables)
    if name is not None:
        delays = [find_variable(variables, name)]
        if delays[0].is_complex:
            raise ChannelFileError(f"{delays[0].name} is complex, so it cannot be the delays")
    if not delays:
        real = [v for v in variables if isinstance(v, Array) and not v.is_complex]
        others = listing(_named(v) for v in real if v is not array)
        raise ChannelFileError(
            f"`frequencies` needs the delays of the paths in {array.name}, and "
            + (f"nothing is named so; set `delays` to one of {others}" if others else "has none")
        )
    return PathSigns(f"{_named(delays[0])} lies beside it", True, delays, are_required=True)


def own_delays(array: Array, layout: Layout, signs: PathSigns) -> Array:
    """The only delays that fit `layout`, or the only such in the array's own struct or group."""
    fitting = [d for d in signs.delays if _delay_layout(d, layout) is not None]
    fitting = [d for d in fitting if _parent(d) == _parent(array)] or fitting
    if len(fitting) > 1:
        raise ChannelFileError(
            f"several variables could be the delays of {array.name}; set `delays` to one of "
            + listing(map(_named, fitting))
        )
    [delays] = fitting
    if delays.padding and array.padding and delays.padding.shares != array.padding.shares:
        raise ChannelFileError(f"{delays.name} has not one delay for each path of {array.name}")
    return delays


def check_padding(array: Array, layout: Layout) -> None:
    """Refuse zeros that were added to any axis but the paths, in whose sum they do no harm."""
    if array.padding is None or (axis := array.padding.axis) is None:
        return
    before = list(layout.values())[: list(layout).index("path")]
    if (math.prod(before), layout["path"]) != (math.prod(array.shape[:axis]), array.shape[axis]):
        raise ChannelFileError(f"{array.name} {array.padding.refusal}")


def over_frequencies(layout: Layout, count: int) -> Layout:
    """`layout` with subcarriers just before its paths."""
    items = list(layout.items())
    items.insert(list(layout).index("path"), ("subcarrier", count))
    return dict(items)


def frequency_response(
    array: Array, layout: Layout, delays: Array, frequencies: np.ndarray
) -> np.ndarray:
    """`[batch, K, Nr, Nt]`: the sum over the paths of a exp(−2πj f τ)."""
    a = in_standard_order(array.read(), layout)
    tau = in_standard_order(delays.read(), _delay_layout(delays, layout) or {})
    tau = np.broadcast_to(tau, a.shape[:-3] + tau.shape[-3:]).reshape(-1, *tau.shape[-3:])
    a = a.reshape(-1, *a.shape[-3:])
    shape = result_shape(over_frequencies(layout, len(frequencies)))
    h = np.empty(shape, complex_dtype(a.dtype))

    num_tones = min(max(_ENTRIES_AT_ONCE // a[0].size, 1), len(frequencies))
    num_items = max(_ENTRIES_AT_ONCE // (a[0].size * num_tones), 1)
    for start in range(0, len(a), num_items):
        items = slice(start, start + num_items)
        seconds = _checked_delays(delays.name, tau[items], a[items])
        for first in range(0, len(frequencies), num_tones):
            tones = slice(first, first + num_tones)
            turns = np.exp(-2j * np.pi * seconds[..., None] * frequencies[tones])
            h[items, tones] = np.einsum("brtp,brtpk->bkrt", a[items], turns)
    return h


def _checked_delays(name: str, tau: np.ndarray, a: np.ndarray) -> np.ndarray:
    """`tau` in double precision, without the −1 or NaN that pads paths of no gain."""
    shared = tuple(axis for axis in (1, 2) if tau.shape[axis] == 1)
    seconds = np.where((np.abs(a) > 0).any(shared, keepdims=True), tau, 0).astype(float)
    longest = np.abs(seconds[np.isfinite(seconds)]).max(initial=0)
    if longest > _LONGEST_DELAY_S:
        raise ChannelFileError(
            f"{name} reaches {longest:.3g}, too long for a delay in seconds; save it in seconds"
        )
    return seconds


def _delay_layout(delays: Array, layout: Layout) -> Layout | None:
    """The axes of `delays`, which are some of the array's; `None` unless that is clear."""
    ways = [
        {name: size for name, size in layout.items() if name not in (*shared, "reim")}
        for shared in _SHARED_OVER
    ]
    ways = [*ways, {"path": layout["path"]}]
    ways = [way for way in ways if _long(tuple(way.values())) == _long(delays.shape)]
    ways = [way for way in ways if tuple(way.values()) == delays.shape] or ways
    distinct = {tuple(name for name, size in way.items() if size != 1) for way in ways}
    return ways[0] if len(distinct) == 1 else None


def _delays_beside(array: Array, variables: Sequence[Variable]) -> list[Array]:
    return [
        v
        for v in variables
        if isinstance(v, Array) and v is not array and v.size and not v.is_complex
        if DELAY_NAME.search(last_name(v)) and not _STATISTIC_NAME.search(last_name(v))
    ]


def _long(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size != 1]


def _parent(array: Array) -> str:
    return array.name.removesuffix(last_name(array))


def _named(array: Array) -> str:
    return f"{array.name} {shape_text(array.shape)}"
