"""The names of axes, and the way between a file's order and [batch, (subcarrier,) rx, tx]."""

import math

import numpy as np

from .variables import complex_dtype, join_parts

# These become one batch axis, in which the last of them runs fastest.
FOLDED = ("batch", "user", "transmitter", "symbol")
ANTENNAS = ("rx", "tx")
AXIS_NAMES = (*FOLDED, "subcarrier", *ANTENNAS, "path", "reim")

Layout = dict[str, int]  # the length of each named axis, in the file's order


def in_standard_order(values: np.ndarray, layout: Layout) -> np.ndarray:
    """`values` with an axis for each of `AXIS_NAMES` but `reim`, whose parts are joined."""
    names = [*layout, *(name for name in AXIS_NAMES if name not in layout)]
    values = values.reshape([layout.get(name, 1) for name in names])
    values = values.transpose([names.index(name) for name in AXIS_NAMES])
    return join_parts(values[..., 0], values[..., 1]) if "reim" in layout else values[..., 0]


def arrange(values: np.ndarray, layout: Layout) -> np.ndarray:
    """`values` as complex channels [batch, (subcarrier,) rx, tx] in C order, paths summed."""
    values = in_standard_order(values, layout)
    dtype = complex_dtype(values.dtype)
    if values.shape[-1] > 1:
        values = values.sum(-1, dtype)
    return np.ascontiguousarray(values, dtype).reshape(result_shape(layout))


def result_shape(layout: Layout) -> tuple[int, ...]:
    batch = math.prod(layout.get(name, 1) for name in FOLDED)
    subcarriers = [layout["subcarrier"]] if "subcarrier" in layout else []
    return (batch, *subcarriers, layout.get("rx", 1), layout.get("tx", 1))


def is_same_reading(first: Layout, second: Layout) -> bool:
    """Whether they differ only in axes of length one, and in what they call the batch."""

    def long_axes(layout: Layout) -> list[tuple[str, int]]:
        return [("batch" if n in FOLDED else n, size) for n, size in layout.items() if size != 1]

    return long_axes(first) == long_axes(second)


def restored_names(layout: Layout) -> list[str]:
    """The axes that `restore` gives matrices: the file's, with both of a matrix's own."""
    names = [name for name in layout if name not in ("path", "reim")]
    if "rx" not in names:
        names.insert(names.index("tx"), "rx")
    if "tx" not in names:
        names.insert(names.index("rx") + 1, "tx")
    return names


def restore(values: np.ndarray, layout: Layout) -> np.ndarray:
    """A number or a matrix for each channel, laid out as the file's channels were.

    `values` is `[batch]` or `[batch, (subcarrier,) rows, columns]`. Rows take the place of `rx`
    and columns that of `tx`, so that a product with the channel works as it does here.
    """
    sizes = {name: layout[name] for name in FOLDED if name in layout}
    if values.ndim > 1:
        sizes |= {"subcarrier": math.prod(values.shape[1:-2])} if "subcarrier" in layout else {}
        sizes |= dict(zip(ANTENNAS, values.shape[-2:], strict=True))
    order = [list(sizes).index(name) for name in restored_names(layout) if name in sizes]
    return np.atleast_1d(values.reshape(list(sizes.values())).transpose(order))


def describe_result(layout: Layout) -> str:
    """Such as "5 channels of 2 rx by 16 tx"."""
    batch, *subcarriers, rx, tx = result_shape(layout)
    text = f"{_counted(batch, 'channel')} of {rx} rx by {tx} tx"
    text += "".join(f" on {_counted(count, 'subcarrier')}" for count in subcarriers)
    if "path" in layout:
        text += f", summed over {_counted(layout['path'], 'path')}"
    folded = [f"{layout[name]} {name}" for name in FOLDED if layout.get(name, 1) > 1]
    return text + (f", from {' by '.join(folded)}" if len(folded) > 1 else "")


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
