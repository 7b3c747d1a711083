"""The schemes of `compare` on a whole OFDM link."""

import argparse
import math
from typing import Any

from sionna_hybrid.adapters.transport_block import modulation_and_rate
from sionna_hybrid.command import problem, schemes, slots
from sionna_hybrid.command.options import values
from sionna_hybrid.command.options.scheme_names import CONVENTIONAL, WATER_FILLING, Scheme
from sionna_hybrid.command.schemes import Method, Variants
from sionna_hybrid.command.sources import Source, refuse_unused
from sionna_hybrid.functions.candidates import link_candidates
from sionna_hybrid.hardware.impairments import Impairments
from sionna_hybrid.layers.links.adaptive import AdaptiveLink
from sionna_hybrid.layers.links.ofdm import OFDMHybridLink
from sionna_hybrid.layers.precoders.ofdm import OFDMHybridPrecoder
from sionna_hybrid.layers.receivers.ofdm_combiner import OFDMHybridCombiner
from sionna_hybrid.sweeps.schemes import unused_channel

_FLAT_OPTIONS = ("block_length", "feedback_iterations", "csi_error_variance")
_ON_GRID = ("resource_grid", "stream_management")
# From the SNR at which equal eigenmodes with the arrays' whole gain would carry the bits.
_SNR_STEPS_DB = range(3, 19, 2)
# One user's 3GPP slots all have the same energy, so their errors fall within a few dB.
_STEEP_STEPS_DB = range(3, 12)
_HIGHEST_ORDERS = {1: 6, 2: 8, 3: 6, 4: 10}


def make_schemes(
    arguments: argparse.Namespace,
    source: Source,
    hardware: Variants,
    method: Method,
    num_streams: int,
    common: dict[str, Any],
) -> dict[str, Any]:
    """Links, or for rates alone their precoders. Each precoder or combiner gets `common`."""
    refuse_unused(arguments, _FLAT_OPTIONS, "an OFDM link")
    streams = slots.stream_management(arguments, num_streams)
    size = source.shape[0] if len(source.shape) == 3 else slots.num_subcarriers(arguments)
    grid = slots.resource_grid(arguments, size, streams)
    common = common | {"resource_grid": grid, "stream_management": streams}
    receiver = problem.given(arguments, "receiver_csi", "detector")
    receiver["interpolation_type"] = "lin"
    if arguments.adaptive:
        return _adaptive_links(arguments, hardware, method, common, receiver)
    links = {}
    for suffix, (num_bits, _, coding) in _codings(arguments).items():
        if arguments.uplink:
            ends = {
                x: (None, y) for x, y in _combiners(arguments, hardware, method, common).items()
            }
        else:
            precoders = schemes.make_grid_precoders(
                _chosen(arguments, num_bits is not None and num_streams > 1),
                hardware,
                _sharings(arguments),
                len(source.shape) == 3,
                method,
                num_streams,
                num_bits_per_symbol=num_bits,
                **common,
            )
            if arguments.rates_only or num_bits is None:
                refuse_unused(arguments, ("adc_bits",), "rates alone")
                return precoders
            ends = {name: (x, _users_converters(arguments, x)) for name, x in precoders.items()}
        for name, (precoder, combiner) in ends.items():
            links[name + suffix] = OFDMHybridLink(
                unused_channel(), precoder, combiner=combiner, **coding, **receiver
            )
    return links


def default_snr(arguments: argparse.Namespace, source: Source, num_streams: int) -> list[float]:
    """Across the fall of the block error rates, for entries of mean energy 1."""
    if arguments.adaptive:
        return problem.default_snr(source.shape, _HIGHEST_ORDERS[arguments.mcs_table or 1])
    senders = num_streams * (1 if arguments.uplink else arguments.users or 1)
    gain = math.prod(source.shape[-2:]) / (senders * num_streams)
    bits = [order * rate for order, rate, _ in _codings(arguments).values() if order]
    low, high = (round(10 * math.log10((2**x - 1) / gain)) for x in (min(bits), max(bits)))
    is_steep = source.panel is not None and not arguments.users and low == high
    steps = _STEEP_STEPS_DB if is_steep else _SNR_STEPS_DB
    return [float(x) for x in range(low + steps.start, high + steps.stop, steps.step)]


def _codings(arguments: argparse.Namespace) -> dict[str, tuple[int | None, float, dict[str, Any]]]:
    """Bits per symbol, code rate and the link's arguments, by what they add to a name."""
    if not arguments.mcs:
        refuse_unused(arguments, ("mcs_table",), "neither --mcs nor --adaptive")
        num_bits, rate = values.MODULATIONS[arguments.modulation], arguments.coderate
        return {"": (num_bits, rate or 1, {"num_bits_per_symbol": num_bits, "coderate": rate})}
    refuse_unused(arguments, ("modulation", "coderate", "rates_only"), "--mcs")
    table, is_list = arguments.mcs_table or 1, len(arguments.mcs) > 1
    return {
        f" MCS {x}" * is_list: (*modulation_and_rate(x, table), {"mcs": x, "mcs_table": table})
        for x in arguments.mcs
    }


def _sharings(arguments: argparse.Namespace) -> Variants:
    sharings = schemes.sharings_of(arguments.allocation, arguments.coordination)
    groups = problem.given(arguments, "subcarriers_per_group")
    return {suffix: options | groups for suffix, options in sharings.items()}


def _chosen(arguments: argparse.Namespace, may_superpose: bool) -> list[Scheme]:
    names = ["bicm"] * (may_superpose and not arguments.users) + ["rzf"]
    chosen = arguments.schemes or [Scheme(x, y) for y in names for x in ("hybrid", "digital")]
    return [x if x.objective or x.file else x._replace(objective=names[0]) for x in chosen]


def _combiners(
    arguments: argparse.Namespace, hardware: Variants, method: Method, common: dict[str, Any]
) -> dict[str, Any]:
    unused = ("allocation", "coordination", "subcarriers_per_group", "rates_only", "power_model")
    refuse_unused(arguments, unused, "--uplink")
    chosen = arguments.schemes or [Scheme("hybrid", None), Scheme("digital", None)]
    if arguments.modulation == "gaussian" or any(x.objective or x.file for x in chosen):
        raise ValueError(
            "--uplink needs an alphabet, and --schemes without objectives or files, such as "
            "hybrid,digital."
        )
    return {
        scheme.method + variant: OFDMHybridCombiner(
            **common, **options, **method(scheme, options["num_rf_chains"], 1)
        )
        for scheme in chosen
        for variant, options in schemes.variants_of(scheme, hardware).items()
    }


def _users_converters(arguments: argparse.Namespace, precoder: Any) -> Any:
    """A fully digital combiner with the ADCs of --adc-bits, if there are any."""
    if arguments.adc_bits is None:
        return None
    return OFDMHybridCombiner(
        precoder.resource_grid,
        precoder.stream_management,
        None,
        impairments=Impairments(adc_bits=arguments.adc_bits),
        precision=arguments.precision,
    )


def _adaptive_links(
    arguments: argparse.Namespace,
    hardware: Variants,
    method: Method,
    common: dict[str, Any],
    receiver: dict[str, Any],
) -> dict[str, Any]:
    refuse_unused(arguments, ("mcs", "modulation"), "--adaptive on an OFDM link")
    link = receiver | problem.given(arguments, "target_bler", "mcs_table")
    if arguments.uplink:
        combiners = _combiners(arguments, hardware, method, common).items()
        return {
            x: AdaptiveLink(unused_channel(), [None], combiners=[y], **link) for x, y in combiners
        }
    usual = [Scheme("hybrid", None), Scheme("hybrid", CONVENTIONAL), Scheme("digital", None)]
    links, sharings = {}, _sharings(arguments)
    for scheme in arguments.schemes or usual[:: 2 if arguments.users else 1]:
        for suffix, sharing in sharings.items():
            for variant, options in schemes.variants_of(scheme, hardware).items():
                options = options | common | sharing | {"power": 1.0}
                precoders = _candidates(arguments, scheme, method, options)
                converters = arguments.adc_bits and [
                    _users_converters(arguments, x) for x in precoders
                ]
                name = f"{scheme.method}:{scheme.objective or 'all'}{suffix}"
                links[name + variant] = AdaptiveLink(
                    unused_channel(), precoders, combiners=converters, **link
                )
    return links


def _candidates(
    arguments: argparse.Namespace, scheme: Scheme, method: Method, options: dict[str, Any]
) -> list[Any]:
    """Those of `link_candidates`, each with the method's arguments for its own rank."""
    if scheme.file is not None:
        raise ValueError("--adaptive takes no FILE.py:FUNCTION in --schemes.")
    conventional = ["rzf"] if arguments.users else ["mercury", "equal"]
    objectives = {
        None: ["rzf"] if arguments.users else ["mercury", "bicm"],
        CONVENTIONAL: conventional,
        WATER_FILLING: ["gaussian"],
    }.get(scheme.objective, [str(scheme.objective)])
    highest, chains = _HIGHEST_ORDERS[arguments.mcs_table or 1], options["num_rf_chains"]
    on_grid = {name: options[name] for name in _ON_GRID}
    own = (*_ON_GRID, "num_bits_per_symbol", "objective")
    return [
        OFDMHybridPrecoder(
            **options | {name: getattr(x, name) for name in own},
            **method(scheme, chains, x.num_streams),
        )
        for x in link_candidates(highest, chains, objectives=objectives, **on_grid)
    ]
