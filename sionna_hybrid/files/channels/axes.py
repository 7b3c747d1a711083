"""Naming an array's axes, and putting them in the order [batch, (subcarrier,) rx, tx]."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from .errors import ChannelFileError, shape_text
from .variables import Array, complex_dtype, join_parts

AXIS_NAMES = ("batch", "subcarrier", "rx", "tx", "reim")

# The orders that a message may offer, the commonest first.
_COMMON_ORDERS = (
    "tx",
    "rx,tx",
    "tx,rx",
    "batch,tx",
    "tx,batch",
    "batch,rx,tx",
    "rx,tx,batch",
    "tx,rx,batch",
    "batch,tx,rx",
    "batch,subcarrier,rx,tx",
    "batch,rx,tx,subcarrier",
    "rx,tx,subcarrier,batch",
    "tx,rx,subcarrier,batch",
    "subcarrier,rx,tx,batch",
    "subcarrier,tx,rx,batch",
    "batch,subcarrier,tx,rx",
    "batch,tx,rx,subcarrier",
)
_MAX_OFFERED = 5

Layout = dict[str, int]  # the length of each named axis, in the file's order


def parse_axes(axes: str | Sequence[str]) -> list[str]:
    """The names in `"rx,tx,batch"`, or in a sequence, checked."""
    given = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    names = [str(name).strip().lower() for name in given]
    are_known = set(names) <= set(AXIS_NAMES) and len(set(names)) == len(names)
    if not are_known or not {"rx", "tx"} & set(names):
        raise ValueError(
            f"axes must name the file's axes in order, each once and with rx or tx among them, "
            f'from {", ".join(AXIS_NAMES)}, as in "rx,tx,batch"; got {axes!r}'
        )
    return names


def find_layout(array: Array, names: Sequence[str] | None) -> Layout:
    """Match `names` to the axes of `array`; without names, assume the usual order if it fits."""
    if names is None:
        return _usual_layout(array)
    quoted = f'axes "{",".join(names)}"'
    if array.num_cell_axes == 1 and "batch" not in names and len(names) < len(array.shape):
        # Names for the members alone leave the cell's own axis as the batch.
        fits_members = _assignments(array.shape[:-1], len(names))
        names = [*names, "batch"] if fits_members else names

    shape = array.shape
    if array.from_matlab:  # MATLAB drops trailing axes of length one.
        at = len(shape) - array.num_cell_axes
        shape = shape[:at] + (1,) * (len(names) - len(shape)) + shape[at:]
    assignments = _assignments(shape, len(names))
    if not assignments:
        raise _ask_for_axes(array, f"which {quoted} does not fit")
    if len(assignments) > 1:
        raise _ask_for_axes(array, f"which {quoted} fits in several ways")
    layout = dict(zip(names, assignments.pop(), strict=True))

    if array.num_cell_axes and names[-1] in ("rx", "tx") and "batch" in names:
        raise _ask_for_axes(array, f"with the cell's own axis last, unlike {quoted}")
    if "reim" in layout and array.is_complex:
        raise _ask_for_axes(array, "and is complex already, so it has no reim axis")
    if layout.get("reim", 2) != 2:
        raise _ask_for_axes(array, f"so reim would have length {layout['reim']}, not 2")
    return layout


def arrange(values: np.ndarray, layout: Layout) -> np.ndarray:
    """`values` as complex channels [batch, (subcarrier,) rx, tx], in C order."""
    names = list(layout)
    order = [names.index(name) for name in AXIS_NAMES if name in layout]
    values = values.reshape(tuple(layout.values())).transpose(order)
    if "reim" in layout:
        values = join_parts(values[..., 0], values[..., 1])
    values = np.ascontiguousarray(values, complex_dtype(values.dtype))
    return values.reshape(_result_shape(layout))


def describe_result(layout: Layout) -> str:
    """Such as "5 channels of 2 rx by 16 tx"."""
    batch, *subcarriers, rx, tx = _result_shape(layout)
    text = f"{batch} channel{'s' * (batch != 1)} of {rx} rx by {tx} tx"
    return text + "".join(f" on {count} subcarrier{'s' * (count != 1)}" for count in subcarriers)


def _result_shape(layout: Layout) -> tuple[int, ...]:
    subcarriers = [layout["subcarrier"]] if "subcarrier" in layout else []
    return (layout.get("batch", 1), *subcarriers, layout.get("rx", 1), layout.get("tx", 1))


def _usual_layout(array: Array) -> Layout:
    if len(array.shape) not in (2, 3) or not array.has_usual_order:
        raise _ask_for_axes(array, "for which there is no usual order")
    names = ["rx", "tx"]
    if len(array.shape) == 3:
        names = [*names, "batch"] if array.from_matlab else ["batch", *names]
    layout = dict(zip(names, array.shape, strict=True))
    if layout["rx"] > layout["tx"]:
        raise _ask_for_axes(
            array,
            f'and the usual order, "{",".join(names)}", would give more receive antennas '
            f"({layout['rx']}) than transmit antennas ({layout['tx']})",
        )
    return layout


def _assignments(shape: tuple[int, ...], count: int) -> set[tuple[int, ...]]:
    """The shapes with `count` axes that leaving out axes of length one makes of `shape`."""
    long_axes = [axis for axis, size in enumerate(shape) if size != 1]
    short_axes = [axis for axis, size in enumerate(shape) if size == 1]
    if count < len(long_axes):
        return set()
    return {
        tuple(shape[axis] for axis in sorted([*long_axes, *kept]))
        for kept in combinations(short_axes, count - len(long_axes))
    }


def _ask_for_axes(array: Array, problem: str) -> ChannelFileError:
    offers = [f'"{",".join(fit)}" ({describe_result(fit)})' for fit in _fitting_layouts(array)]
    advice = f"set axes to its order, such as {' or '.join(offers[:_MAX_OFFERED])}"
    if not offers:
        advice = f"axes must name each axis longer than one, from {', '.join(AXIS_NAMES)}"
    note = f" ({array.note})" if array.note else ""
    return ChannelFileError(
        f"{array.name}{note} has shape {shape_text(array.shape)}, {problem}; {advice}"
    )


def _fitting_layouts(array: Array) -> Iterator[Layout]:
    """The common orders that give rx ≤ tx, over the axes that are longer than one."""
    sizes = [size for size in array.shape if size != 1]
    reim_axes = [] if array.is_complex else [n for n, size in enumerate(sizes) if size == 2]
    # Up to three real axes are likelier to be real channels, and more to hold two parts.
    for reim in [None, *reim_axes] if len(sizes) <= 3 else [*reim_axes, None]:
        for order in _COMMON_ORDERS:
            names = order.split(",")
            if reim is not None:
                names.insert(reim, "reim")
            if len(names) != len(sizes) or (array.num_cell_axes and names[-1] != "batch"):
                continue
            layout = dict(zip(names, sizes, strict=True))
            if layout.get("rx", 1) <= layout["tx"]:
                yield layout
