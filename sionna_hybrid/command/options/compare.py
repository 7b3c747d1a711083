"""The options of `sionna-hybrid compare`."""

import argparse
import dataclasses
from typing import Any

from sionna_hybrid.choices import ALLOCATIONS, DETECTORS, MAX_ANTENNAS, SAMPLINGS
from sionna_hybrid.command.options import cells, conditions, ofdm, scheme_names, shared, values
from sionna_hybrid.hardware.power import PowerModel

DEFAULT_NUM_CHANNELS = 300
DEFAULT_NUM_SUBCARRIERS = 32
DEFAULT_ALLOCATIONS = ("equal", "sum-rate", "max-min")
_COUNT = {"type": values.whole_number(1), "metavar": "N"}


def add_parser(subparsers: Any) -> None:
    summary = "rates and error rates of hybrid and digital precoders against SNR"
    parser = subparsers.add_parser(
        "compare",
        help=summary,
        description=f"Measures {summary}. "
        "All precoders see the same channels. It prints a table, and saves it with a plot. Every "
        "option has a default. A LIST holds values with commas between them.",
        usage="%(prog)s [options]",
    )
    _add_channel_options(parser.add_argument_group("channels"))
    _add_scheme_options(parser.add_argument_group("schemes"))
    _add_band_options(parser.add_argument_group("wide bands and the near field"))
    _add_user_options(parser.add_argument_group("several users"))
    cells.add_options(parser.add_argument_group("several cells"))
    _add_link_options(parser.add_argument_group("link"))
    ofdm.add_options(parser.add_argument_group("OFDM link"))
    conditions.add_csi_options(parser.add_argument_group("what the transmitter knows"))
    conditions.add_hardware_options(parser.add_argument_group("real hardware"))
    _add_run_options(parser.add_argument_group("run"))


def _add_channel_options(group: Any) -> None:
    group.add_argument(
        "--channel",
        default="mmwave",
        metavar="NAME|FILE",
        help="the channel model (mmwave, cdl-a to cdl-e, umi or uma), or a file of channels "
        "(default: mmwave)",
    )
    group.add_argument("--tx-antennas", **_COUNT, help="number of transmit antennas (default: 64)")
    group.add_argument(
        "--rx-antennas",
        **_COUNT,
        help="number of antennas per receiver (default: 64; on CDL 16; with --users, one per "
        "stream)",
    )
    group.add_argument(
        "--paths", **_COUNT, help="number of paths of the mmwave channel (default: 6)"
    )
    group.add_argument(
        "--speed", type=values.parse_fraction, metavar="M/S", help="speed of the users (default: 0)"
    )
    shared.add_file_options(group)


def _add_scheme_options(group: Any) -> None:
    group.add_argument(
        "--schemes",
        type=values.list_of(scheme_names.parse_scheme),
        metavar="LIST",
        help="the precoders to compare, such as hybrid:bicm,digital. Each is METHOD, "
        "METHOD:OBJECTIVE, or FILE.py:FUNCTION, which runs your own code. Methods: digital, "
        f"{', '.join(scheme_names.HYBRID_METHODS + scheme_names.BEAM_METHODS)}. hybrid is our "
        "design, beams is a beam sweep, and type1 adds 5G's Type I codebook to it. Objectives: "
        f"{', '.join(scheme_names.OBJECTIVE_NAMES)}. Default: hybrid and digital, each with "
        "mi and water-filling, and on a coded link with bicm too. On an OFDM link they run "
        "with rzf, and for one user with several streams with bicm too",
    )
    shared.add_signal_options(group, "; on an OFDM link 2; with --users or --uplink 1")
    group.add_argument(
        "--rf-chains",
        type=values.list_of(values.whole_number(1, MAX_ANTENNAS)),
        metavar="LIST",
        help="number of RF chains, such as 4 or 4,6,8 (default: one per stream)",
    )
    group.add_argument(
        "--phase-bits",
        type=values.list_of(values.parse_phase_bits),
        default=[None],
        metavar="LIST",
        help="resolution of the phase shifters, such as 2 or 1,2,free (default: free, which is "
        "unquantised)",
    )
    group.add_argument(
        "--power-model",
        type=_parse_power_model,
        metavar="LIST",
        help="power consumption of the parts in watts, for the energy efficiency. Give fields of "
        "PowerModel, such as rf_chain=0.25,baseband=0.1",
    )


def _add_band_options(group: Any) -> None:
    positive = {"type": values.parse_positive}
    group.add_argument(
        "--carrier-frequency",
        **positive,
        metavar="HZ",
        help="carrier frequency of the mmwave channel, such as 300e9, or of an OFDM link "
        "(default there: 28e9)",
    )
    shared.add_delay_options(
        group, values.list_of(values.whole_number(0, MAX_ANTENNAS)), "LIST", ", such as 0,8,16"
    )
    group.add_argument(
        "--subcarriers",
        type=values.whole_number(1, values.MAX_SUBCARRIERS),
        metavar="N",
        help=f"number of subcarriers (default: {DEFAULT_NUM_SUBCARRIERS} with --bandwidth; on an "
        f"OFDM link {ofdm.DEFAULT_NUM_SUBCARRIERS})",
    )
    group.add_argument(
        "--delay-spread",
        **positive,
        metavar="SECONDS",
        help="delay spread of the channel (default: 0; on CDL 100e-9)",
    )
    group.add_argument(
        "--distances",
        type=values.list_of(values.parse_positive),
        metavar="NEAR,FAR",
        help="for the near field, the range of the paths' distances in metres, such as 2,20 "
        "(default: far field)",
    )


def _add_user_options(group: Any) -> None:
    group.add_argument(
        "--users",
        type=values.whole_number(1, values.MAX_USERS),
        metavar="N",
        help="serve N users at once, each with --streams streams (default: 1 stream), and "
        "measure the sum rate and the weakest user's rate. The default objective is then "
        "rzf",
    )
    group.add_argument(
        "--allocation",
        type=values.list_of(_parse_allocation),
        metavar="LIST",
        help=f"power allocations to compare, from {', '.join(ALLOCATIONS)} (default: "
        f"{','.join(DEFAULT_ALLOCATIONS)}; on an OFDM link equal)",
    )
    group.add_argument(
        "--path-loss-spread",
        type=float,
        metavar="DB",
        help="give each user a path loss that is uniform between 0 and this (default: 0)",
    )


def _add_link_options(group: Any) -> None:
    group.add_argument(
        "--rates-only",
        action="store_true",
        help="compute achievable rates only, without simulating bit errors",
    )
    group.add_argument(
        "--adaptive",
        action="store_true",
        help="measure the throughput with link adaptation, once with conventional precoders and "
        "once with all of ours. Each channel gets its own rank, code rate, and modulation "
        "up to --modulation. With --ofdm, the link chooses the rank and an MCS of "
        "--mcs-table",
    )
    group.add_argument(
        "--target-bler",
        type=values.parse_fraction,
        metavar="RATE",
        help="block error rate that --adaptive aims for (default: 0.1)",
    )
    group.add_argument(
        "--coderate",
        type=values.parse_fraction,
        metavar="RATE",
        help="rate of the 5G LDPC code, such as 1/2 (default: uncoded)",
    )
    group.add_argument(
        "--block-length", **_COUNT, help="number of coded bits per block (default: about 1024)"
    )
    group.add_argument("--detector", choices=DETECTORS, help="the MIMO detector (default: auto)")
    group.add_argument(
        "--feedback-iterations",
        type=values.whole_number(0),
        metavar="N",
        help="for iterative detection and decoding, the number of times that the decoder's "
        "output goes back to the detector (default: 0)",
    )
    group.add_argument(
        "--csi-error-variance",
        type=float,
        metavar="SHARE",
        help="variance of a white error in the transmitter's channel estimate, relative to the "
        "channel's mean energy per entry (default: 0)",
    )


def _add_run_options(group: Any) -> None:
    group.add_argument(
        "--snr",
        type=values.parse_snr,
        metavar="DB",
        help="transmit power over noise power, without the array gain. Give a list or "
        "start:step:stop (default: chosen for the array sizes, -35:5:-5 for 64x64)",
    )
    group.add_argument(
        "--channels",
        **_COUNT,
        help="number of channel realisations per SNR; on an OFDM link, of slots (default: "
        f"{DEFAULT_NUM_CHANNELS}, or all of a file)",
    )
    group.add_argument(
        "--target-errors",
        **_COUNT,
        help="stop early at each SNR, once every scheme has had errors on N channels",
    )
    group.add_argument(
        "--relative-error",
        type=values.parse_fraction,
        metavar="SHARE",
        help="stop early at each SNR, once all error rates are known to within this fraction, "
        "such as 0.2",
    )
    group.add_argument(
        "--sampling",
        choices=SAMPLINGS,
        help="importance sampling measures low error rates faster: it draws many channels, and "
        "simulates mostly the weak ones (default: plain)",
    )
    group.add_argument(
        "--batch-size",
        **_COUNT,
        help="number of channels that are simulated at once (default: up to 100)",
    )
    shared.add_output_options(
        group, "folder for the results (default: one under results/, named after the settings)"
    )
    shared.add_plot_option(group)
    shared.add_cluster_options(group)


def _parse_allocation(text: str) -> str:
    if text.lower() not in ALLOCATIONS:
        raise argparse.ArgumentTypeError(f"{text!r} is none of {', '.join(ALLOCATIONS)}")
    return text.lower()


def _parse_power_model(text: str) -> PowerModel:
    names = [field.name for field in dataclasses.fields(PowerModel)]
    given = {}
    for part in text.split(","):
        name, _, value = part.strip().partition("=")
        name = name.replace("-", "_")
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(names)}")
        given[name] = values.parse_fraction(value)
    try:
        return PowerModel(**given)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None
