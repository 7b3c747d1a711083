"""Which order an array is read in: what is assumed, what is doubted and what is offered."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from .axes import ANTENNAS, AXIS_NAMES, FOLDED, Layout, describe_result, is_same_reading
from .errors import ChannelFileError, shape_text
from .matching import NAMED_LAYOUTS, SIONNA_LAYOUTS, Axes, Misfit, match, named_layouts, parse_axes
from .paths import PathSigns
from .variables import Array

# The orders that a message may offer beside the named layouts, the commonest first.
_COMMON_ORDERS = (
    *("tx", "rx,tx", "tx,rx", "batch,tx", "tx,batch"),
    *("batch,rx,tx", "rx,tx,batch", "tx,rx,batch", "batch,tx,rx", "batch,tx,subcarrier"),
    *("batch,subcarrier,rx,tx", "batch,rx,tx,subcarrier", "rx,tx,subcarrier,batch"),
    *("tx,rx,subcarrier,batch", "subcarrier,rx,tx,batch", "subcarrier,tx,rx,batch"),
    *("batch,subcarrier,tx,rx", "batch,tx,rx,subcarrier"),
    *("batch,symbol,subcarrier,rx,tx", "batch,rx,tx,symbol,subcarrier"),
    *("batch,user,rx,tx,subcarrier", "rx,tx,subcarrier,user,batch"),
    *("tx,path", "path,tx", "rx,tx,path", "path,rx,tx", "tx,rx,path", "path,tx,rx"),
    *("batch,tx,path", "tx,path,batch", "rx,tx,path,batch", "batch,rx,tx,path"),
    *("batch,path,rx,tx", "batch,path,tx,rx", "batch,rx,tx,path,symbol"),
)
# What nested lists mostly run over, by their depth.
_LIST_AXES = {1: "user", 2: "transmitter,user", 3: "batch,transmitter,user"}
_MAX_OFFERED = 5
_MAX_OFFERED_FIRST = 3  # of one kind, where orders with and without paths are both offered
# Arrays have 2^a 3^b elements up to the first size, and other counts up to the second.
_LARGEST_ARRAY, _LARGEST_IRREGULAR_ARRAY = 1024, 32
_USUAL, _POSSIBLE, _UNLIKELY = range(3)


class Reading(NamedTuple):
    layout: Layout
    doubt: str  # what the user must be told, if another reading is as plausible


class _Offer(NamedTuple):
    axes: str  # as it is to be typed
    layout: Layout

    def __str__(self) -> str:
        return f'"{self.axes}" ({describe_result(self.layout)})'


def find_layout(array: Array, axes: Axes | None, signs: PathSigns) -> Reading:
    """Match `axes` to `array`; without it, assume the usual order if nothing speaks against it."""
    try:
        layout = _usual_layout(array, signs) if axes is None else match(array, axes)
        if signs.are_required and not signs.suit(layout):
            raise Misfit(
                "and `frequencies` needs a path axis that the delays fit, and no subcarrier axis"
            )
    except Misfit as problem:
        raise _ask_for_axes(array, str(problem), axes, signs) from None
    if isinstance(axes, list):
        return Reading(layout, "")
    if axes in SIONNA_LAYOUTS and not array.is_complex and "reim" not in layout:
        return Reading(
            layout,
            f"{array.name} {shape_text(array.shape)} was read as real channels, but Sionna's are "
            'complex, so it may hold only a part of them; save them with out_type="numpy", or '
            "name each axis in axes",
        )

    rivals = _usual_rivals(array, layout) if axes is None else _named_rivals(array, axes, layout)
    if signs.reason and "path" not in layout:
        rivals += [offer for offer in _offers(array) if signs.suit(offer.layout)][:1]
    if not rivals:
        return Reading(layout, "")
    return Reading(
        layout,
        f"{array.name} {shape_text(array.shape)} was assumed to be {_offer_of(layout)}, but may "
        f"be {' or '.join(map(str, rivals))}; set axes to the right one",
    )


def _usual_layout(array: Array, signs: PathSigns) -> Layout:
    if signs.are_strong:
        raise Misfit(f"and may hold the paths of a channel, not channels: {signs.reason}")
    # The third axis of one DeepMIMO user's channel is not a batch.
    is_one_user = "deepmimo" in array.name.lower() and len(array.shape) - array.num_cell_axes > 2
    if len(array.shape) not in (2, 3) or not array.has_usual_order or is_one_user:
        raise Misfit("for which there is no usual order")
    names = ["rx", "tx"]
    if len(array.shape) == 3:
        names = [*names, "batch"] if array.from_matlab else ["batch", *names]
    layout = dict(zip(names, array.shape, strict=True))
    if layout["rx"] > layout["tx"]:
        raise Misfit(
            f"and the usual order would give more receive antennas ({layout['rx']}) than "
            f"transmit antennas ({layout['tx']})"
        )
    return layout


def _usual_rivals(array: Array, usual: Layout) -> list[_Offer]:
    """The other orders that the shape suits as well as the usual one."""
    orders = []
    if len(array.shape) == 3:
        orders.append("batch,rx,tx" if array.from_matlab else "rx,tx,batch")
        orders += ["reim,rx,tx", "rx,tx,reim", "batch,reim,tx", "batch,tx,reim"]
    if array.from_matlab and usual["rx"] == usual["tx"] > 1:  # as MATLAB's toolboxes have it
        orders.append("tx,rx,batch" if "batch" in usual else "tx,rx")
    bar = max(_POSSIBLE, *_antenna_ranks(usual))
    return [
        offer
        for offer in _working(array, orders)
        if offer.layout.get("rx", 1) <= offer.layout["tx"] > 1
        and max(_antenna_ranks(offer.layout)) <= bar
        and not is_same_reading(offer.layout, usual)
    ]


def _named_rivals(array: Array, name: str, chosen: Layout) -> list[_Offer]:
    rivals = [_offer_of(other) for other in named_layouts(array, name) if other != chosen]
    if name == "deepmimo" and len(array.shape) - array.num_cell_axes == 2 and chosen["rx"] > 1:
        # DeepMIMO's first version has one receive antenna, and no axis for it.
        rivals += _working(array, ["tx,subcarrier" + ",user" * array.num_cell_axes])
    return rivals


def _offer_of(layout: Layout) -> _Offer:
    return _Offer(",".join(layout), layout)


def _ask_for_axes(
    array: Array, problem: str, axes: Axes | None, signs: PathSigns
) -> ChannelFileError:
    offers = _offers(array)
    if isinstance(axes, str):  # Where a tool has several orders that fit, it is one of those.
        offers = [*map(_offer_of, named_layouts(array, axes)), *offers]
    with_paths = [offer for offer in offers if signs.suit(offer.layout)]
    others = [offer for offer in offers if "path" not in offer.layout]
    if signs.are_required:
        offers = with_paths
    elif signs.reason and with_paths:
        offers = with_paths[:_MAX_OFFERED_FIRST] + others
    elif signs.reason:
        offers = others[:_MAX_OFFERED_FIRST] + [offer for offer in offers if offer not in others]
    else:
        offers = [x for x in offers if x in others or {"transmitter", "symbol"} <= set(x.layout)]

    advice = f"set axes to its order, such as {' or '.join(map(str, offers[:_MAX_OFFERED]))}"
    if not offers:
        advice = f"axes must name each axis longer than one, from {', '.join(AXIS_NAMES)}"
    note = f" ({array.note})" if array.note else ""
    return ChannelFileError(
        f"{array.name}{note} has shape {shape_text(array.shape)}, {problem}; {advice}"
    )


def _offers(array: Array) -> list[_Offer]:
    """The named layouts and common orders that work on `array`, the likeliest first."""
    long_sizes = [size for size in array.shape if size != 1]
    offers = _working(array, list(NAMED_LAYOUTS) if len(array.shape) > 2 else [])
    common, of_lists = list(_orders(array, long_sizes)), _list_orders(array)
    # One list is mostly the batch, which the common orders have first.
    orders = of_lists + common if array.num_list_axes > 1 else common + of_lists
    offers += _working(array, list(dict.fromkeys(orders)))
    if array.num_cell_axes and len(long_sizes) < len(array.shape):
        # Names for the long axes alone could also be names for the members alone.
        orders = list(_orders(array, list(array.shape)))
        offers += _working(array, [order for order in orders if not order.endswith("batch")])
    return sorted(offers, key=lambda offer: _oddness(array, offer))


def _orders(array: Array, sizes: list[int]) -> Iterator[str]:
    reim_axes = [] if array.is_complex else [n for n, size in enumerate(sizes) if size == 2]
    # Up to three real axes are likelier to be real channels, and more to hold two parts.
    for reim in [None, *reim_axes] if len(sizes) <= 3 else [*reim_axes, None]:
        for order in _COMMON_ORDERS:
            names = order.split(",")
            if reim is not None:
                names.insert(reim, "reim")
            ends_well = not array.num_cell_axes or names[-1] in (*FOLDED, "path")
            if len(names) == len(sizes) and ends_well:
                yield ",".join(names)


def _list_orders(array: Array) -> list[str]:
    """Names for the lists' own axes, before each common order of their members."""
    if array.num_list_axes not in _LIST_AXES:
        return []
    outer = _LIST_AXES[array.num_list_axes]
    sizes = [size for size in array.shape[array.num_list_axes :] if size != 1]
    orders = [x for x in _orders(array, sizes) if set(outer.split(",")).isdisjoint(x.split(","))]
    return [f"{outer},{x}" for x in orders if array.num_list_axes > 1 or x.startswith("batch")]


def _working(array: Array, texts: list[str]) -> list[_Offer]:
    """Those of `texts` that work as `axes`. They go the way of a user's, so none can fail later."""
    offers = []
    for text in texts:
        with suppress(Misfit):
            offers.append(_Offer(text, match(array, parse_axes(text))))
    return offers


def _oddness(array: Array, offer: _Offer) -> tuple[bool, int]:
    layout = offer.layout
    is_foreign = offer.axes == ("deepmimo" if array.from_matlab else "matlab-5g")
    points = [
        *_antenna_ranks(layout),
        2 * (layout.get("rx", 1) > layout["tx"]),
        layout["tx"] == 1,
        1 in (layout.get("subcarrier"), layout.get("path")),
        is_foreign and "deepmimo" not in array.name.lower(),
        2 * (len(array.shape) > 3 and not array.is_complex and "reim" not in layout),
    ]
    # Hardly anything else has Sionna's seven axes, whatever their lengths.
    return not len(layout) == len(array.shape) >= 7, sum(points)


def _antenna_ranks(layout: Layout) -> list[int]:
    """How unlike a number of antennas the lengths of `rx` and `tx` are."""

    def rank(count: int) -> int:
        if count <= _LARGEST_ARRAY and 6**10 % count == 0:
            return _USUAL
        return _POSSIBLE if count <= _LARGEST_IRREGULAR_ARRAY else _UNLIKELY

    return [rank(layout.get(name, 1)) for name in ANTENNAS]
