"""The options of `compare` for a whole OFDM link."""

import argparse
import re
from typing import Any

from sionna_hybrid.command.options import values

URBAN_MODELS = ("umi", "uma")
DEFAULT_NUM_SUBCARRIERS = 48
DEFAULT_SPACING_HZ = 120e3
# Each has a meaning only on a resource grid, and so asks for one.
_IMPLYING = (
    *("ofdm", "mcs", "mcs_table", "uplink", "bs_panel", "ut_panel"),
    *("subcarrier_spacing", "subcarriers_per_group", "receiver_csi", "cells"),
)
_POLARIZATIONS = {"v": "V", "h": "H", "vh": "VH", "cross": "cross"}
_PANEL = re.compile(rf"(\d+)x(\d+)(?::({'|'.join(_POLARIZATIONS)}))?(?::(omni|38\.901))?")


def add_options(group: Any) -> None:
    group.add_argument(
        "--ofdm",
        action="store_true",
        help="simulate whole 5G slots with pilots and transport blocks. Every other option of "
        "this group implies it, as do the channels umi and uma",
    )
    group.add_argument(
        "--mcs",
        type=values.list_of(values.whole_number(0)),
        metavar="LIST",
        help="MCS indices of 3GPP TS 38.214, such as 14 or 5,14,22, as an alternative to "
        "--modulation and --coderate",
    )
    group.add_argument(
        "--mcs-table",
        type=int,
        choices=(1, 2, 3, 4),
        help="the MCS table for --mcs or --adaptive (default: 1, which goes up to 64-QAM)",
    )
    group.add_argument(
        "--uplink",
        action="store_true",
        help="simulate the uplink. The schemes are then the base station's combiners",
    )
    for option, end, default in [
        ("--bs-panel", "the base station", "4x8:cross:38.901"),
        ("--ut-panel", "each user", "1x2:cross:omni; with --users or --uplink, one antenna per "
         "stream"),
    ]:  # fmt: skip
        group.add_argument(
            option,
            type=parse_panel,
            metavar="PANEL",
            help=f"for a 3GPP channel, the antenna array of {end}, as "
            f"ROWSxCOLUMNS[:V|H|VH|cross][:omni|38.901] (default: {default})",
        )
    group.add_argument(
        "--subcarrier-spacing",
        type=values.parse_positive,
        metavar="HZ",
        help=f"subcarrier spacing (default: {DEFAULT_SPACING_HZ / 1e3:g}e3)",
    )
    group.add_argument(
        "--subcarriers-per-group",
        type=values.whole_number(1),
        metavar="N",
        help="how many adjacent subcarriers share one baseband precoder, in the built-in schemes "
        "(default: 1)",
    )
    group.add_argument(
        "--receiver-csi",
        choices=("ls", "perfect"),
        help="the receiver's channel knowledge. ls is a least-squares estimate from the slot's "
        "pilots (default: ls)",
    )


def is_ofdm(arguments: argparse.Namespace) -> bool:
    is_urban = arguments.channel.lower() in URBAN_MODELS
    return is_urban or any(getattr(arguments, name) for name in _IMPLYING)


def has_rates_alone(arguments: argparse.Namespace) -> bool:
    return arguments.rates_only or arguments.modulation == "gaussian"


def parse_panel(text: str) -> dict[str, Any]:
    """The arguments of `Panel` that `text` gives."""
    if not (found := _PANEL.fullmatch(text.lower())):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not ROWSxCOLUMNS[:V|H|VH|cross][:omni|38.901], such as 4x8:cross"
        )
    rows, columns = map(values.whole_number(1), found.group(1, 2))
    given = {"polarization": _POLARIZATIONS.get(found[3]), "pattern": found[4]}
    return {"num_rows": rows, "num_cols": columns} | {k: x for k, x in given.items() if x}
