"""Options that several subcommands take."""

import argparse
import math
from typing import Any

from sionna_hybrid.choices import MAX_COUNTS, MAX_WORKERS, PLOT_FORMATS
from sionna_hybrid.command.options import values
from sionna_hybrid.hardware.description import CONNECTIVITIES

DEFAULT_STREAMS = 4


class _Noted(argparse.Action):
    """Stores the value of an option that has a default, and notes that it was given."""

    def __call__(self, parser: Any, namespace: Any, value: Any, option: Any = None) -> None:
        vars(namespace).update({self.dest: value, f"has_{self.dest}": True})


def is_given(arguments: argparse.Namespace, name: str) -> bool:
    if name == "modulation":
        return hasattr(arguments, "has_modulation")
    return getattr(arguments, name) not in (None, False)


def add_file_options(parser: Any) -> None:
    parser.add_argument(
        "--variable",
        metavar="NAME",
        help="name of the file's array of channels, if it has several arrays",
    )
    parser.add_argument(
        "--axes",
        help="that array's axes in order, such as rx,tx,batch, or one of the layouts sionna, "
        "sionna-cir, matlab-5g and deepmimo",
    )
    parser.add_argument(
        "--frequencies",
        type=parse_frequencies,
        metavar="HZ",
        help="the subcarriers' offsets from the carrier, for a channel model or a file of paths. "
        "Give a list or start:step:stop, as in --frequencies=-48e6:1.5e6:48e6",
    )
    parser.add_argument("--delays", metavar="NAME", help="name of the file's array of path delays")
    parser.add_argument(
        "--skip-invalid",
        action="store_true",
        help="leave out the file's channels that hold NaN or infinity",
    )
    parser.add_argument(
        "--normalize",
        action="store_true",
        help="scale each channel to a mean energy of 1 per entry",
    )


def add_delay_options(parser: Any, parse_count: Any, metavar: str, count_help: str) -> None:
    """--bandwidth, --num-delays and --max-delay."""
    parser.add_argument(
        "--bandwidth",
        type=values.parse_positive,
        metavar="HZ",
        help="bandwidth over which the subcarriers are evenly spaced, as an alternative to "
        "--frequencies",
    )
    parser.add_argument(
        "--num-delays",
        type=parse_count,
        metavar=metavar,
        help=f"number of true time delays per RF chain{count_help}",
    )
    parser.add_argument(
        "--max-delay",
        type=values.parse_positive,
        metavar="SECONDS",
        help="longest true time delay (default: no limit)",
    )


def add_signal_options(parser: Any, streams_help: str = "") -> None:
    parser.add_argument(
        "--streams",
        type=values.whole_number(1, MAX_COUNTS["num_streams"]),
        metavar="N",
        help=f"number of data streams (default: {DEFAULT_STREAMS}, or fewer if there are fewer "
        f"antennas or RF chains{streams_help})",
    )
    parser.add_argument(
        "--modulation",
        type=values.parse_modulation,
        default="qpsk",
        action=_Noted,
        metavar="NAME",
        help=f"one of {', '.join(values.MODULATIONS)} (default: qpsk)",
    )
    parser.add_argument(
        "--connectivity",
        choices=CONNECTIVITIES,
        default="full",
        help="full connects each RF chain to all antennas, and partial gives each its own "
        "subarray (default: full)",
    )
    parser.add_argument(
        "--precision",
        choices=("single", "double"),
        default="single",
        help="floating-point precision (default: single)",
    )


def add_output_options(parser: Any, out_help: str, default_out: str | None = None) -> None:
    """--seed, --out and --overwrite."""
    parser.add_argument(
        "--seed", type=values.whole_number(0), default=0, help="random seed (default: 0)"
    )
    parser.add_argument(
        "--out", type=values.parse_path, default=default_out, metavar="PATH", help=out_help
    )
    parser.add_argument(
        "--overwrite",
        action="store_true",
        help="replace the results at --out if they differ from this run's",
    )


def add_plot_option(parser: Any) -> None:
    """--plot-format."""
    parser.add_argument(
        "--plot-format",
        type=str.lower,
        choices=PLOT_FORMATS,
        default="png",
        help="file type of the plot; repeat a finished run to get another (default: png)",
    )


def add_cluster_options(parser: Any) -> None:
    """--workers, --scheduler and --max-wait."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers",
        type=values.whole_number(1, MAX_WORKERS),
        metavar="N",
        help="run in N processes on this machine, with Dask",
    )
    where.add_argument(
        "--scheduler", metavar="ADDRESS", help="run on the existing Dask cluster at this address"
    )
    parser.add_argument(
        "--max-wait",
        type=values.parse_positive,
        metavar="SECONDS",
        help="stop if the cluster finishes no batch of channels for this long (default: no limit)",
    )


def parse_frequencies(text: str) -> list[float]:
    """Values in Hz from MATLAB's `start:step:stop`, or a list of values and such ranges."""
    frequencies: list[float] = []
    for part in text.strip("[] ").replace(",", " ").split() or [""]:
        numbers = [values.parse_fraction(number) for number in part.split(":")]
        start, step, stop = numbers if len(numbers) == 3 else (numbers[0], 1, numbers[0])
        steps = (stop - start) / step if step and math.isfinite(step) else math.nan
        if len(numbers) not in (1, 3) or not 0 <= steps < values.MAX_SUBCARRIERS - len(frequencies):
            raise argparse.ArgumentTypeError(
                f"{part!r} is neither a number nor start:step:stop, or makes more than "
                f"{values.MAX_SUBCARRIERS} values"
            )
        if steps < 1 and start != stop and not math.isclose(steps, 1):
            raise argparse.ArgumentTypeError(
                f"{part!r} takes no step. The order is start:step:stop"
            )
        # Rounding must not lose the last value.
        frequencies += [start + n * step for n in range(math.floor(round(steps, 9)) + 1)]
    return frequencies
