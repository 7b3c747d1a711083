"""From the arguments of `sweep` to a study, refusing at once what could not run."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from sionna_hybrid.adapters.modulation import Orders, as_orders
from sionna_hybrid.adapters.random_state import borrowed_random_state
from sionna_hybrid.choices import MAX_SCHEMES, SAMPLINGS
from sionna_hybrid.layers.links.hybrid import HybridLink
from sionna_hybrid.layers.precoders.description import SchemeInfo
from sionna_hybrid.numerics.checks import (
    check_at_most,
    check_choice,
    check_count,
    check_limit,
    check_positive,
)
from sionna_hybrid.sweeps.channels import as_channels, default_batch_size, shape_of
from sionna_hybrid.sweeps.schemes import scheme_info
from sionna_hybrid.sweeps.sizes import check_sizes, snr_points
from sionna_hybrid.sweeps.study import Study

_DEFAULT_NUM_CHANNELS = {"plain": 1000, "importance": 100_000}
LINK_DEFAULTS = {
    name: inspect.signature(HybridLink.__init__).parameters[name].default
    for name in ("coderate", "block_length", "detector", "num_feedback_iter", "csi_error_variance")
}


def make_study(
    channel: Any,
    schemes: Mapping[str, Any],
    snr_db: Any,
    *,
    num_bits_per_symbol: Orders | None,
    link: bool | Mapping[str, Any],
    bicm: bool,
    num_channels: int | None,
    target_errors: int | None,
    batch_size: int | None,
    seed: int,
    path_loss_spread_db: float = 0.0,
    sampling: str = "plain",
    relative_error: float | None = None,
) -> Study:
    """See `sweep`."""
    points = snr_points(snr_db)
    with borrowed_random_state():
        channels = as_channels(channel)
        shape = shape_of(channels)
    infos = check_schemes(schemes, shape)
    if num_bits_per_symbol is None:
        designed_for = (info.num_bits_per_symbol for info in infos.values())
        num_bits_per_symbol = next(filter(None, designed_for), None)
    num_users = _num_users(infos)
    if num_users is None and path_loss_spread_db:
        raise ValueError("`path_loss_spread_db` is for several users, with `OFDMHybridPrecoder`.")
    is_adaptive = _is_adaptive(infos, shape, num_bits_per_symbol)
    if (num_users or is_adaptive) and isinstance(link, Mapping):
        raise ValueError(
            "`link` has options, but OFDM precoders are measured by their rates only, and an "
            "`AdaptiveLink` has its own."
        )
    options = _link_options(False if num_users or is_adaptive else link, num_bits_per_symbol)
    if target_errors is not None:
        target_errors = check_count("target_errors", target_errors)
    if relative_error is not None:
        relative_error = check_positive("relative_error", relative_error)
    is_weighted = check_choice("sampling", sampling, SAMPLINGS) != "plain"
    asked = {
        "target_errors": target_errors,
        "relative_error": relative_error,
        "sampling": is_weighted,
    }
    for name in filter(asked.get, asked):
        if options is None and not is_adaptive:
            raise ValueError(f"`{name}` needs a link's errors, but this sweep measures none.")
    if is_weighted and is_adaptive:
        raise ValueError(
            '`sampling` must be "plain" for an `AdaptiveLink`. It aims at `target_bler` on every '
            "channel, so its errors do not gather on the weak ones."
        )

    if isinstance(channels, np.ndarray):
        check_at_most("num_rx", num_users or 1, "the number of channels given", len(channels))
        given, what = len(channels) // (num_users or 1), "drops" if num_users else "channels"
        count = given if num_channels is None else check_count("num_channels", num_channels)
        check_at_most("num_channels", count, f"the number of {what} given", given)
    else:
        count = _DEFAULT_NUM_CHANNELS[sampling] if num_channels is None else num_channels
    size = default_batch_size(shape, is_weighted) if batch_size is None else batch_size
    study = Study(
        channel=channels,
        schemes=dict(schemes),
        snr_db=points,
        num_bits_per_symbol=as_orders(num_bits_per_symbol),
        bicm=bool(bicm) and num_bits_per_symbol is not None,
        link=options,
        num_channels=check_count("num_channels", count),
        target_errors=target_errors,
        batch_size=check_count("batch_size", size),
        seed=check_count("seed", seed, 0),
        num_users=num_users,
        num_tx_ant=shape[-1],
        sampling=sampling,
        relative_error=relative_error,
        ranked_modes=max(x.num_streams for x in infos.values()) if is_weighted else None,
        path_loss_spread_db=check_positive("path_loss_spread_db", path_loss_spread_db, True),
    )
    check_sizes(study, shape)
    return study


def check_schemes(schemes: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, SchemeInfo]:
    """What is known of `schemes`, if they fit channels of `shape`."""
    if not isinstance(schemes, Mapping) or not schemes:
        raise ValueError(f"`schemes` must map names to precoders, but is {schemes!r:.100}.")
    check_limit("The number of `schemes`", len(schemes), MAX_SCHEMES)
    infos = {name: scheme_info(name, scheme) for name, scheme in schemes.items()}
    for name, info in infos.items():
        for precoder in info.candidates or [info]:
            _check_precoder(name, precoder, shape)
    return infos


def _check_precoder(name: str, info: SchemeInfo, shape: tuple[int, ...]) -> None:
    check_at_most("num_streams", info.num_streams, "the transmit antennas", shape[-1])
    check_at_most("num_rf_chains", info.num_rf_chains or 1, "the transmit antennas", shape[-1])
    is_wideband = len(shape) == 3
    if info.resource_grid is not None:
        _check_slot(name, info, shape[0] if is_wideband else 1)
    # Either mismatch would run, and give numbers for hardware that nobody meant.
    if info.wideband not in (None, is_wideband):
        raise ValueError(
            f"Each channel has shape {shape}, {'with' if is_wideband else 'without'} "
            f"subcarriers, so the scheme {name!r} needs `wideband={is_wideband}`."
        )


def _check_slot(name: str, info: SchemeInfo, num_subcarriers: int) -> None:
    found = info.stream_management.num_tx, info.resource_grid.fft_size
    if found != (1, num_subcarriers):
        raise ValueError(
            f"The scheme {name!r} must have one transmitter and the channels' {num_subcarriers} "
            f"subcarriers, but has {found[0]} and an `fft_size` of {found[1]}."
        )


def _num_users(infos: dict[str, SchemeInfo]) -> int | None:
    counts = {name: info.num_users for name, info in infos.items()}
    if len(set(counts.values())) > 1:
        raise ValueError(
            f"All schemes or none must be OFDM precoders, for one number of users, but they "
            f"serve {counts}."
        )
    return next(iter(counts.values()))


def _is_adaptive(infos: dict[str, SchemeInfo], shape: tuple[int, ...], orders: Any) -> bool:
    count = sum(info.is_adaptive for info in infos.values())
    if count and (count < len(infos) or len(shape) > 2 or orders is not None):
        raise ValueError(
            "With an `AdaptiveLink`, all schemes must be such links, the channels narrowband, and "
            "`num_bits_per_symbol` None."
        )
    return bool(count)


def _link_options(link: Any, num_bits_per_symbol: Orders | None) -> dict[str, Any] | None:
    if not isinstance(link, Mapping):
        if not check_choice("link", link, (True, False)) or num_bits_per_symbol is None:
            return None
        link = {}
    if num_bits_per_symbol is None:
        raise ValueError("A link needs an alphabet, but `num_bits_per_symbol` is None.")
    for name in link:
        check_choice("link option", name, LINK_DEFAULTS)
    # Spelt out, so that naming a default does not count as another setting.
    return LINK_DEFAULTS | dict(link)
