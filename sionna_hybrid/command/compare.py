"""`sionna-hybrid compare`: schemes against SNR, as a table and a plot."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sionna_hybrid.choices import ALLOCATIONS, MAX_SCHEMES
from sionna_hybrid.command import problem, schemes
from sionna_hybrid.command.messages import say, warn
from sionna_hybrid.command.options import compare as compare_options
from sionna_hybrid.command.options import values
from sionna_hybrid.command.options.scheme_names import Scheme
from sionna_hybrid.command.own_schemes import hardware_in_use
from sionna_hybrid.command.sources import Source, open_source, refuse_unused
from sionna_hybrid.command.tables import printed_table
from sionna_hybrid.files import output
from sionna_hybrid.hardware.power import PowerModel
from sionna_hybrid.numerics.checks import check_limit
from sionna_hybrid.plots.curves import CHOICES, GAP, digital_reference, plot_sweep, png_bytes
from sionna_hybrid.plots.styles import DIGITAL
from sionna_hybrid.sweeps.arguments import make_study
from sionna_hybrid.sweeps.fingerprints.digests import fingerprint
from sionna_hybrid.sweeps.running import run_study
from sionna_hybrid.sweeps.store import SETTINGS_FILE, holds
from sionna_hybrid.sweeps.study import Study

# Of results.csv.
FORMAT_VERSION = 1
_TABLE_FILE, _PLOT_FILE = "results.csv", "results.png"
_ERROR_OPTIONS = ("target_errors", "relative_error", "sampling")
_LINK_OPTIONS = {
    "coderate": "coderate",
    "block_length": "block_length",
    "detector": "detector",
    "feedback_iterations": "num_feedback_iter",
    "csi_error_variance": "csi_error_variance",
}


def run(arguments: argparse.Namespace) -> None:
    source = open_source(arguments)
    study = _make_study(arguments, source)
    out = arguments.out or _default_out(study)
    if not (out / SETTINGS_FILE).exists():
        for name in (_TABLE_FILE, _PLOT_FILE):
            output.refuse_existing(out / name, arguments.overwrite)
    setting = _setting(arguments, source, study)
    say(f"{setting}. Saving to {out}")
    where = (out, arguments.overwrite, arguments.workers, arguments.scheduler)
    table, _ = run_study(study, *where, progress=True, max_wait=arguments.max_wait)

    known = table.attrs[DIGITAL]
    table = _with_hardware(table, study, source.shape[-1], arguments.power_model or PowerModel())
    _warn_of_more_chains(table, arguments, study)
    table = table.assign(channel=source.name, format_version=FORMAT_VERSION)
    # A user's scheme is what is being judged, so it is no reference, whatever its name.
    table.attrs[DIGITAL] = {name: known.get(name, False) for name in study.schemes}
    metrics = _shown_metrics(arguments, study)
    panels = [metrics[0], *[GAP] * (digital_reference(table) is not None), *metrics[1:]]
    panels += [CHOICES] * arguments.adaptive
    figure = plot_sweep(table, panels, f"{setting}\nBars are 95 % intervals")
    try:
        if not arguments.overwrite and (kept := output.set_aside(out / _TABLE_FILE, table)):
            say(f"Kept the earlier table as {kept}")
        output.write_table(out / _TABLE_FILE, table, png_bytes(figure), arguments.overwrite)
    finally:
        print(printed_table(table, metrics), flush=True)
    say(f"Wrote {out / _TABLE_FILE} and {out / _PLOT_FILE}")


def _default_out(study: Study) -> Path:
    """A folder named after the settings, unless another release has begun them in one."""
    settings, parent = study.describe(), Path("results")
    own = parent / f"compare-{fingerprint(settings)[:8]}"
    folders = (own, *sorted(parent.glob("compare-" + "?" * 8)))
    return next((folder for folder in folders if holds(folder, settings)), own)


def _make_study(arguments: argparse.Namespace, source: Source) -> Study:
    num_bits = values.MODULATIONS[arguments.modulation]
    has_link = num_bits is not None and not arguments.rates_only and not arguments.users
    if arguments.adaptive:
        others = ("schemes", "users", "rates_only", "sampling", *_LINK_OPTIONS)
        refuse_unused(
            arguments, tuple(x for x in others if x != "csi_error_variance"), "--adaptive"
        )
        has_link = False
    elif not has_link:
        cause = "--rates-only" if arguments.rates_only else "--modulation gaussian"
        cause = "--users" if arguments.users else cause
        refuse_unused(arguments, (*_LINK_OPTIONS, *_ERROR_OPTIONS), cause)
    link = {name: getattr(arguments, option) for option, name in _LINK_OPTIONS.items()}
    is_file = isinstance(source.channel, np.ndarray)
    is_counted = is_file or arguments.sampling == "importance"
    default_count = None if is_counted else compare_options.DEFAULT_NUM_CHANNELS
    study = make_study(
        source.channel,
        _make_schemes(arguments, source, num_bits),
        arguments.snr or problem.default_snr(source.shape, num_bits),
        num_bits_per_symbol=None if arguments.adaptive else num_bits,
        link={name: value for name, value in link.items() if value is not None}
        if has_link
        else False,
        bicm=True,
        num_channels=arguments.channels or default_count,
        target_errors=arguments.target_errors,
        batch_size=arguments.batch_size,
        seed=arguments.seed,
        sampling=arguments.sampling or "plain",
        relative_error=arguments.relative_error,
        path_loss_spread_db=arguments.path_loss_spread or 0.0,
    )
    if is_file:
        problem.warn_of_unsuited_snr(source.channel[: study.num_channels], study.snr_db)
    return study


def _make_schemes(
    arguments: argparse.Namespace, source: Source, num_bits: int | None
) -> dict[str, Any]:
    users, chains, shape = arguments.users, arguments.rf_chains, source.shape
    delays = arguments.num_delays or [0]
    count = len(chains or [0]) * len(arguments.phase_bits) * len(delays)
    check_limit("The number of combinations of hardware", count, MAX_SCHEMES)
    streams = arguments.streams or (1 if users else problem.default_streams(shape, chains or []))
    hardware = schemes.hardware_variants(
        chains or [streams * (users or 1)],
        arguments.phase_bits,
        delays,
        connectivity=arguments.connectivity,
        **problem.delay_options(arguments, source.frequencies, delays),
    )
    signal = {"num_bits_per_symbol": num_bits, "precision": arguments.precision}
    if not arguments.adaptive:
        refuse_unused(arguments, ("target_bler",), "a fixed link; add --adaptive")
    if users:
        chosen = arguments.schemes or [Scheme("hybrid", None), Scheme("digital", None)]
        allocations = arguments.allocation or ALLOCATIONS
        return schemes.make_multi_user_precoders(
            chosen, hardware, allocations, shape, users, streams, source.dictionary, **signal
        )
    refuse_unused(arguments, ("allocation", "path_loss_spread"), "one receiver; add --users")
    if arguments.adaptive:
        link = {name: getattr(arguments, name) for name in ("target_bler", "csi_error_variance")}
        given = {name: value for name, value in link.items() if value is not None}
        return schemes.make_adaptive_links(
            hardware, num_bits, streams, arguments.precision, **given
        )
    chosen = arguments.schemes or schemes.default_schemes(
        num_bits is not None, arguments.coderate is not None, _varies_hardware(arguments)
    )
    return schemes.make_precoders(
        chosen, hardware, len(shape) == 3, source.dictionary, num_streams=streams, **signal
    )


def _varies_hardware(arguments: argparse.Namespace) -> bool:
    lists = arguments.rf_chains, arguments.phase_bits, arguments.num_delays
    return any(len(x or []) > 1 for x in lists)


def _with_hardware(
    table: pd.DataFrame, study: Study, num_tx_ant: int, model: PowerModel
) -> pd.DataFrame:
    """`table` with each scheme's chains, phase bits, consumption and energy efficiency."""
    rows = []
    for name, info in study.infos.items():
        precoder = (info.candidates or [info])[0]
        chains, bits, mask = precoder.num_rf_chains, precoder.phase_bits, precoder.connectivity
        if info.is_custom:
            chains, bits, mask = hardware_in_use(info, study)
        lines = precoder.num_delays
        watts = model.consumed(num_tx_ant, chains, bits, mask, num_delays=lines)
        rows.append((name, chains or num_tx_ant, bits, lines or 0, watts))
    hardware = pd.DataFrame(rows, columns=["scheme", "rf_chains", "phase_bits", "delays", "watts"])
    if not hardware["delays"].any():  # So a table from before there were any stays the same.
        del hardware["delays"]
    table = table.merge(hardware.astype({"phase_bits": "Int64"}), on="scheme", how="left")
    delivered = "rate" if "rate" in table else "throughput"
    for end in ("", "_low", "_high"):
        table[f"energy_efficiency{end}"] = table[delivered + end] / table["watts"]
    return table


def _warn_of_more_chains(table: pd.DataFrame, arguments: argparse.Namespace, study: Study) -> None:
    most = max(_chains(arguments, study))
    for name, chains in table.groupby("scheme", sort=False)["rf_chains"].max().items():
        if study.infos[name].is_custom and chains > most:
            warn(f"{name} uses {chains} RF chains, and --rf-chains gives hybrid schemes {most}.")


def _chains(arguments: argparse.Namespace, study: Study) -> list[int]:
    streams = next(iter(study.infos.values())).num_streams
    return arguments.rf_chains or [streams * (study.num_users or 1)]


def _shown_metrics(arguments: argparse.Namespace, study: Study) -> list[str]:
    is_coded = arguments.coderate is not None
    shown = {
        "rate": not arguments.adaptive,
        "throughput": arguments.adaptive,
        "weakest_rate": study.num_users is not None,
        "bicm_rate": study.bicm and (is_coded or study.link is None) and not study.num_users,
        "ber": study.link is not None,
        "bler": is_coded or arguments.adaptive,
        "energy_efficiency": _varies_hardware(arguments) or arguments.power_model is not None,
    }
    return [metric for metric, is_shown in shown.items() if is_shown]


def _setting(arguments: argparse.Namespace, source: Source, study: Study) -> str:
    streams = next(iter(study.infos.values())).num_streams
    chains = ", ".join(map(str, _chains(arguments, study)))
    parts = [source.name, f"Nr = {source.shape[-2]}", f"Nt = {source.shape[-1]}"]
    parts += [f"K = {source.shape[0]}"] * (len(source.shape) == 3)
    parts += [f"{study.num_users} users"] * bool(study.num_users)
    parts += [f"losses over {study.path_loss_spread_db:g} dB"] * bool(study.path_loss_spread_db)
    parts += [f"Ns = {streams}", f"Nrf = {chains}"]
    parts += ["subarrays"] * (arguments.connectivity == "partial")
    if len(arguments.num_delays or []) == 1 and arguments.num_delays[0]:
        parts.append(f"{arguments.num_delays[0]} delays a chain")
    if len(arguments.phase_bits) == 1 and arguments.phase_bits[0]:
        parts.append(f"{arguments.phase_bits[0]}-bit phases")
    alphabet = (
        "Gaussian inputs" if arguments.modulation == "gaussian" else arguments.modulation.upper()
    )
    parts.append(f"adaptive up to {alphabet}" if arguments.adaptive else alphabet)
    if study.link is not None:
        parts.append(f"LDPC rate {arguments.coderate:.3g}" if arguments.coderate else "uncoded")
    return ", ".join(parts)
