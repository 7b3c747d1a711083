"""Options that several subcommands take."""

from typing import Any

from sionna_hybrid.command.options import values
from sionna_hybrid.hardware.network import CONNECTIVITIES

DEFAULT_STREAMS = 4


def add_file_options(parser: Any) -> None:
    parser.add_argument("--variable", metavar="NAME", help="the file's array of channels")
    parser.add_argument("--axes", help="its axes in order, such as rx,tx,batch")
    parser.add_argument(
        "--normalize", action="store_true", help="scale each channel to a mean energy of 1 an entry"
    )


def add_signal_options(parser: Any) -> None:
    parser.add_argument(
        "--streams",
        type=values.whole_number(1),
        metavar="N",
        help=f"default: {DEFAULT_STREAMS}, or as many as the antennas and chains allow",
    )
    parser.add_argument(
        "--modulation",
        type=values.parse_modulation,
        default="qpsk",
        metavar="NAME",
        help=f"{', '.join(values.MODULATIONS)} (default: qpsk)",
    )
    parser.add_argument(
        "--connectivity",
        choices=CONNECTIVITIES,
        default="full",
        help="partial: a subarray for each chain (default: full)",
    )
    parser.add_argument(
        "--precision", choices=("single", "double"), default="single", help="default: single"
    )


def add_output_options(parser: Any, out_help: str, default_out: str | None = None) -> None:
    """--seed, --out and --overwrite."""
    parser.add_argument(
        "--seed", type=values.whole_number(0), default=0, help="of all draws (default: 0)"
    )
    parser.add_argument(
        "--out", type=values.parse_path, default=default_out, metavar="PATH", help=out_help
    )
    parser.add_argument("--overwrite", action="store_true", help="replace other results at --out")


def add_cluster_options(parser: Any) -> None:
    """--workers and --scheduler."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=values.whole_number(1), metavar="N", help="run on N local Dask workers"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on an existing Dask cluster")
