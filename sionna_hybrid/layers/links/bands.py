"""Whether a link's channel, precoder and combiner agree on what is a band of subcarriers."""

import warnings
from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hybrid.layers.precoders.description import SchemeInfo, info_of

# Of the bandwidth: room for offsets that were stored in single precision.
_FREQUENCY_TOLERANCE = 1e-4


def check_band(parts: dict[str, Any], h: tf.Tensor, source: Any = None) -> None:
    """Refuses precoders and combiners, by their names, that no hardware can be on `h`.

    A `source` drew `h`, which then has one batch axis. The check waits for a call so that a saved
    link always opens.
    """
    infos = {name: info_of(part) for name, part in parts.items() if part is not None}
    wideband = [name for name, part in infos.items() if part.wideband]
    frequencies = getattr(source, "frequencies", None)
    if wideband and h.shape.rank < 4:
        _without_batch_axis(wideband[0], h, source is not None)
    if h.shape.rank < (3 if wideband else 4) or h.shape[-3] == 1:
        return
    for name, part in infos.items():
        if _has_phases_for_each_matrix(part, h.shape[-2 if name == "`combiner`" else -1]):
            message = (
                f"{name} is narrowband, so on `h` of shape {h.shape} each subcarrier would get "
                "phases of its own, which no hardware can do. A band needs `wideband=True` in "
                "the precoder and the combiner of a HybridLink."
            )
            if wideband or frequencies is not None:
                raise ValueError(message)
            if source is not None:  # The second axis of a user's source may be time or users.
                warnings.warn(f"{message} Ignore this if axis 1 is no frequency.", stacklevel=3)
        if frequencies is not None and part.num_delays:
            _check_frequencies(name, part.frequencies, frequencies)


def _without_batch_axis(name: str, h: tf.Tensor, is_drawn: bool) -> None:
    if is_drawn:
        raise ValueError(
            f"{name} has `wideband=True` and needs channels [batch, K, Nr, Nt], but `channel` gave "
            f"shape {h.shape}. Give the channel `frequencies`, or use `wideband=False`."
        )
    if h.shape.rank == 3:
        warnings.warn(
            f"{name} has `wideband=True`, so `h` of shape {h.shape} is one channel, and its first "
            "axis the subcarriers. Pass h[None] to confirm that, or use `wideband=False`.",
            stacklevel=4,
        )


def _has_phases_for_each_matrix(part: SchemeInfo, num_ant: int) -> bool:
    """Fixed phases serve a band as they are, and a chain on every antenna needs none."""
    is_fixed = isinstance(part.analog, np.ndarray)
    return part.wideband not in (None, True) and not (is_fixed or part.is_digital(num_ant))


def _check_frequencies(name: str, own: Any, channels: Any) -> None:
    """The phases absorb a common shift, so only the spacings must agree."""
    own, channels = (np.ravel(x) - np.ravel(x)[0] for x in (own, channels))
    tolerance = _FREQUENCY_TOLERANCE * np.abs(channels).max()
    if own.shape != channels.shape or np.abs(own - channels).max() > tolerance:
        raise ValueError(
            f"{name} has delays for {own.size} `frequencies` over {np.ptp(own):g} Hz, but they "
            f"must be those of `channel`: {channels.size} over {np.ptp(channels):g} Hz, in order."
        )
