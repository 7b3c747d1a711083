"""The options of `sionna-hybrid design`."""

import argparse
from typing import Any

from sionna_hybrid.choices import MAX_ANTENNAS
from sionna_hybrid.command.options import scheme_names, shared, values


def add_parser(subparsers: Any) -> None:
    summary = "a hybrid precoder for each channel of a file"
    parser = subparsers.add_parser("design", help=summary, description=f"Designs {summary}.")
    count = {"type": values.whole_number(1), "metavar": "N"}
    parser.add_argument(
        "file",
        metavar="FILE",
        help="the channels, in a .mat, .npy, .npz, HDF5, PyTorch or CSV file",
    )
    shared.add_file_options(parser)
    shared.add_signal_options(parser)
    parser.add_argument(
        "--rf-chains",
        type=values.whole_number(1, MAX_ANTENNAS),
        metavar="N",
        help="number of RF chains (default: one per stream)",
    )
    parser.add_argument(
        "--phase-bits",
        type=values.parse_phase_bits,
        metavar="N",
        help="resolution of the phase shifters, from 1 to 8 (default: free, which is unquantised)",
    )
    shared.add_delay_options(parser, values.whole_number(0, MAX_ANTENNAS), "N", " (default: none)")
    parser.add_argument(
        "--method",
        choices=scheme_names.HYBRID_METHODS,
        default="hybrid",
        metavar="NAME",
        help=f"the algorithm, one of {', '.join(scheme_names.HYBRID_METHODS)} (default: hybrid)",
    )
    parser.add_argument(
        "--objective",
        type=scheme_names.parse_objective,
        metavar="NAME",
        help=f"what the design maximises, one of {', '.join(scheme_names.OBJECTIVE_NAMES)} "
        "(default: mi; for Gaussian inputs water-filling)",
    )
    parser.add_argument(
        "--snr",
        type=_parse_one_snr,
        metavar="DB",
        help="transmit power over noise power to design for, without the array gain (default: "
        "the middle of the range that compare would use)",
    )
    parser.add_argument(
        "--batch-size",
        **count,
        help="number of channels that are designed at once (default: up to 100)",
    )
    parser.add_argument(
        "--keep-layout",
        action="store_true",
        help="write the results with the same axes as FILE, in the same order",
    )
    shared.add_output_options(
        parser, "the .npz or .mat file to write (default: FILE's name + -design, in this folder)"
    )


def _parse_one_snr(text: str) -> float:
    points = values.parse_snr(text)
    if len(points) > 1:
        raise argparse.ArgumentTypeError(f"a design is for one SNR, but {text!r} has {len(points)}")
    return points[0]
