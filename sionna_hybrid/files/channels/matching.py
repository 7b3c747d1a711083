"""Matching what `axes` says, an order or the name of a tool's layout, to an array's shape."""

from collections.abc import Sequence
from itertools import combinations

from .axes import ANTENNAS, AXIS_NAMES, FOLDED, Layout, is_same_reading
from .variables import Array

_SIONNA_LINK = "user,rx,transmitter,tx"
# The orders in which each tool writes. Sionna's ray tracer has no batch axis.
NAMED_LAYOUTS = {
    "sionna": (f"batch,{_SIONNA_LINK},symbol,subcarrier", f"{_SIONNA_LINK},symbol,subcarrier"),
    "sionna-cir": (f"batch,{_SIONNA_LINK},path,symbol", f"{_SIONNA_LINK},path,symbol"),
    "matlab-5g": ("subcarrier,symbol,rx,tx", "subcarrier,symbol,rx,tx,batch"),
    "deepmimo": ("user,rx,tx,subcarrier", "rx,tx,subcarrier,user"),  # Python, MATLAB
}
# Sionna's channels are complex, but its ray tracer returns a pair (real, imag) by default.
SIONNA_LAYOUTS = ("sionna", "sionna-cir")

Axes = str | list[str]  # a key of `NAMED_LAYOUTS`, or the names of the axes


class Misfit(Exception):
    """Why `axes` does not suit an array. It continues a sentence about the array's shape."""


def parse_axes(axes: str | Sequence[str]) -> Axes:
    """A layout's name, or the names in `"rx,tx,batch"` or in a sequence, checked."""
    given = axes.replace(",", " ").split() if isinstance(axes, str) else axes
    names = [str(name).strip().lower() for name in given]
    if len(names) == 1 and names[0] in NAMED_LAYOUTS:
        return names[0]
    are_known = set(names) <= set(AXIS_NAMES) and len(set(names)) == len(names)
    if not are_known or not set(ANTENNAS) & set(names):
        raise ValueError(
            f"axes must name the file's axes in order, each once and with rx or tx among them, "
            f'from {", ".join(AXIS_NAMES)}, as in "rx,tx,batch", or be one of '
            f"{', '.join(NAMED_LAYOUTS)}; got {axes!r}"
        )
    return names


def match(array: Array, axes: Axes) -> Layout:
    """The length of each named axis. Raises `Misfit` unless there is just one way."""
    if not isinstance(axes, str):
        return _match_names(array, axes)
    layouts = named_layouts(array, axes)
    if len(layouts) > 1:
        layouts = [layout for layout in layouts if layout["rx"] <= layout["tx"]] or layouts
    return _only(layouts, axes)


def named_layouts(array: Array, name: str) -> list[Layout]:
    """Each of a tool's orders that has a name for every axis of `array`."""
    pairs = [x for x in _layouts(array, _pair_orders(array, name)) if x["reim"] == 2]
    return pairs or _layouts(array, _orders(array, name))


def _layouts(array: Array, orders: Sequence[str]) -> list[Layout]:
    layouts: list[Layout] = []
    for order in orders:
        names = order.split(",")
        shape = _with_dropped_axes(array, len(names))
        if len(shape) == len(names):
            layout = dict(zip(names, shape, strict=True))
            layouts += [layout] * (not any(is_same_reading(layout, x) for x in layouts))
    return layouts


def _pair_orders(array: Array, name: str) -> list[str]:
    """The orders in which the ray tracer's pair, or a batch of them, may have been saved."""
    if name not in SIONNA_LAYOUTS or array.is_complex:
        return []
    order = NAMED_LAYOUTS[name][-1]
    if array.num_cell_axes:
        in_cell = f"reim,{order},batch" if len(array.shape) == 8 else f"{order},reim"
        return [in_cell] * (array.num_cell_axes == 1)
    if len(array.shape) == 8:
        return [f"batch,reim,{order}", f"reim,batch,{order}"]
    return [f"reim,{order}"]


def _orders(array: Array, name: str) -> Sequence[str]:
    orders = NAMED_LAYOUTS[name]
    if array.num_cell_axes:
        # A cell's own axis is last, and is the one that a tool's single channel lacks.
        fitting = [order for order in orders if order.endswith(("batch", "user"))]
        fitting = fitting or [f"{order},batch" for order in orders if "batch" not in order]
        return fitting * (array.num_cell_axes == 1)
    if name == "deepmimo" and not array.from_matlab:
        return orders[:1]
    if name == "deepmimo" and len(array.shape) < 4:
        return ["rx,tx,subcarrier"]  # one user's
    return orders


def _match_names(array: Array, names: list[str]) -> Layout:
    typed, ways = ",".join(names), [names]
    # Names for the members alone leave the cell's own axis as the batch.
    has_cell_to_name = array.num_cell_axes == 1 and len(names) < len(array.shape)
    if has_cell_to_name and "batch" not in names and _assignments(array.shape[:-1], len(names)):
        may_end_in_cell = names[-1] in (*FOLDED, "path")
        ways = [[*names, "batch"], *[names] * may_end_in_cell]
    layouts = [
        dict(zip(way, shape, strict=True))
        for way in ways
        for shape in _assignments(_with_dropped_axes(array, len(way)), len(way))
    ]
    layout = _only(layouts, typed)

    if array.num_cell_axes and list(layout)[-1] in ANTENNAS and set(FOLDED) & set(layout):
        raise Misfit(f'with the cell\'s own axis last, unlike axes "{typed}"')
    if "reim" in layout and array.is_complex:
        raise Misfit("and is complex already, so it has no reim axis")
    if layout.get("reim", 2) != 2:
        raise Misfit(f"so reim would have length {layout['reim']}, not 2")
    return layout


def _only(layouts: list[Layout], typed: str) -> Layout:
    if len(layouts) != 1:
        raise Misfit(
            f'which axes "{typed}" {"fits in several ways" if layouts else "does not fit"}'
        )
    return layouts[0]


def _with_dropped_axes(array: Array, count: int) -> tuple[int, ...]:
    """The shape, with up to `count` axes: MATLAB drops trailing ones of length one."""
    if not array.from_matlab:
        return array.shape
    at = len(array.shape) - array.num_cell_axes
    return array.shape[:at] + (1,) * (count - len(array.shape)) + array.shape[at:]


def _assignments(shape: tuple[int, ...], count: int) -> set[tuple[int, ...]]:
    """The shapes with `count` axes that leaving out axes of length one makes of `shape`."""
    long_axes = [axis for axis, size in enumerate(shape) if size != 1]
    if count < len(long_axes):
        return set()
    # More of a run of ones than can be kept would only repeat the same shapes, very often.
    spare = count - len(long_axes)
    short_axes = [
        axis
        for axis, size in enumerate(shape)
        if size == 1 and shape[axis : axis + spare + 1] != (1,) * (spare + 1)
    ]
    return {
        tuple(shape[axis] for axis in sorted([*long_axes, *kept]))
        for kept in combinations(short_axes, spare)
    }
