"""From the arguments of `sweep` to a study, refusing at once what could not run."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from sionna_hybrid.adapters.random_state import borrowed_random_state
from sionna_hybrid.choices import MAX_SNR_DB, MAX_SNR_POINTS
from sionna_hybrid.layers.link import HybridLink
from sionna_hybrid.numerics.checks import check_at_most, check_choice, check_count
from sionna_hybrid.sweeps.channels import as_channels, default_batch_size, shape_of
from sionna_hybrid.sweeps.study import Study

_DEFAULT_NUM_CHANNELS = 1000
LINK_DEFAULTS = {
    name: inspect.signature(HybridLink.__init__).parameters[name].default
    for name in ("coderate", "block_length", "detector", "num_feedback_iter", "csi_error_variance")
}


def make_study(
    channel: Any,
    schemes: Mapping[str, Any],
    snr_db: Any,
    *,
    num_bits_per_symbol: int | None,
    link: bool | Mapping[str, Any],
    bicm: bool,
    num_channels: int | None,
    target_errors: int | None,
    batch_size: int | None,
    seed: int,
) -> Study:
    """See `sweep`."""
    with borrowed_random_state():
        channels = as_channels(channel)
        shape = shape_of(channels)
    check_schemes(schemes, shape)
    if num_bits_per_symbol is None:
        designed_for = (getattr(p, "num_bits_per_symbol", None) for p in schemes.values())
        num_bits_per_symbol = next(filter(None, designed_for), None)
    options = _link_options(link, num_bits_per_symbol)
    if target_errors is not None:
        target_errors = check_count("target_errors", target_errors)
        if options is None:
            raise ValueError("`target_errors` needs a link, but this sweep measures rates only.")

    if isinstance(channels, np.ndarray):
        count = len(channels) if num_channels is None else check_count("num_channels", num_channels)
        check_at_most("num_channels", count, "the number of channels given", len(channels))
    else:
        count = _DEFAULT_NUM_CHANNELS if num_channels is None else num_channels
    size = default_batch_size(shape) if batch_size is None else batch_size
    return Study(
        channel=channels,
        schemes=dict(schemes),
        snr_db=snr_points(snr_db),
        num_bits_per_symbol=num_bits_per_symbol,
        bicm=bool(bicm) and num_bits_per_symbol is not None,
        link=options,
        num_channels=check_count("num_channels", count),
        target_errors=target_errors,
        batch_size=check_count("batch_size", size),
        seed=check_count("seed", seed, 0),
    )


def snr_points(snr_db: Any) -> list[float]:
    """`snr_db` as a list of distinct numbers, in the order given."""
    values = np.atleast_1d(snr_db)
    is_list = values.ndim == 1 and values.dtype.kind in "iuf" and 0 < values.size <= MAX_SNR_POINTS
    if not is_list or not (np.abs(values) <= MAX_SNR_DB).all():
        raise ValueError(
            f"`snr_db` must be 1 to {MAX_SNR_POINTS} numbers from -{MAX_SNR_DB} to {MAX_SNR_DB}, "
            f"but is {snr_db!r:.100}."
        )
    # Adding zero turns -0.0, which would seed another stream, into 0.0.
    return list(dict.fromkeys(float(value) + 0.0 for value in values))


def check_schemes(schemes: Mapping[str, Any], shape: tuple[int, ...]) -> None:
    """Refuses precoders that do not fit channels of `shape`."""
    if not isinstance(schemes, Mapping) or not schemes:
        raise ValueError(f"`schemes` must map names to precoders, but is {schemes!r:.100}.")
    for name, precoder in schemes.items():
        has_parts = all(hasattr(precoder, part) for part in ("design", "num_streams", "power"))
        if not isinstance(name, str) or not has_parts:
            raise ValueError(
                "`schemes` must map names to precoders with `design`, `num_streams` and `power`, "
                f"but maps {name!r} to {precoder!r:.100}."
            )
        for size in ("num_streams", "num_rf_chains"):
            check_at_most(size, getattr(precoder, size, 1), "the transmit antennas", shape[-1])
        is_wideband = len(shape) == 3
        # Either mismatch would run, and give numbers for hardware that nobody meant.
        if getattr(precoder, "wideband", is_wideband) != is_wideband:
            raise ValueError(
                f"Each channel has shape {shape}, {'with' if is_wideband else 'without'} "
                f"subcarriers, so the scheme {name!r} needs `wideband={is_wideband}`."
            )


def _link_options(link: Any, num_bits_per_symbol: int | None) -> dict[str, Any] | None:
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
