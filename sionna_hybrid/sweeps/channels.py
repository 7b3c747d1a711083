"""A sweep's channels: drawn from a model, or taken in order from an array."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sionna.phy import config

from sionna_hybrid.adapters.random_state import borrowed_random_state, reseed
from sionna_hybrid.calls.ray_tracer import refuse_split_parts, without_paths
from sionna_hybrid.layers.channels.cdl import CdlChannel
from sionna_hybrid.layers.channels.sources import SionnaChannel, as_source

Channels = np.ndarray | Callable[[int], Any]

# Enough to spread a call's fixed cost, and few enough that a kill loses seconds.
_MATRICES_PER_PIECE = 100
_ENTRIES_PER_PIECE = 2**22
# The same under importance sampling, which measures about one channel in sixty.
_WEIGHTED_PIECE = 20_000, 2**24


def as_channels(channel: Any) -> Channels:
    """What a user gave as `channel`, checked."""
    if isinstance(channel, str):
        return CdlChannel(channel.lower())
    if callable(channel):
        return as_source(channel, config.precision)
    refuse_split_parts("channel", channel)
    h = np.asarray(channel)
    if h.ndim not in (2, 3, 4) or not h.size or not np.issubdtype(h.dtype, np.number):
        raise ValueError(
            "`channel` must be a model, or an array [count, Nr, Nt] or [count, K, Nr, Nt], but "
            f"has shape {h.shape} and type {h.dtype}."
        )
    h = h[None] if h.ndim == 2 else h
    for index, one in enumerate(h):
        if not np.isfinite(one).all():
            raise ValueError(f"`channel` has NaN or infinite entries in channel {index}.")
    return h


def draw(model: Callable[[int], Any], count: int, seed: int, batch: int) -> Any:
    """The channels of one batch, which are the same at every SNR."""
    reseed(seed, "channels", batch)
    h = without_paths(model(count))
    if np.ndim(h) not in (3, 4) or len(h) != count:
        raise ValueError(
            f"`channel` must return [batch_size, Nr, Nt] or [batch_size, K, Nr, Nt], but gave "
            f"{np.shape(h)} for a batch size of {count}."
        )
    return h


def check_repeatable(model: Callable[[int], Any]) -> None:
    """Refuses a model that a later run could not draw the same channels from."""
    with borrowed_random_state():
        first, second = (np.array(draw(model, 1, 0, 0)) for _ in range(2))
    if not np.allclose(first, second, rtol=1e-4, atol=0, equal_nan=True):
        raise ValueError(
            "`channel` gives other channels for the same seed, so a sweep on it cannot go on from "
            "`out`. Draw from `sionna.phy.config.np_rng` or `tf_rng`, looked up in each call, or "
            "draw the channels into an array first."
        )


def as_drops(h: Any, num_users: int, spread_db: float, seed: int, batch: int) -> np.ndarray:
    """Runs of `num_users` channels as `[drops, users, ...]`, each with a path loss of its own."""
    reseed(seed, "path loss", batch)
    h = np.asarray(h)
    losses_db = config.np_rng.uniform(0, spread_db, [len(h), *[1] * (h.ndim - 1)])
    return (h * 10 ** (-losses_db / 20)).reshape(-1, num_users, *h.shape[1:])


def shape_of(channels: Channels) -> tuple[int, ...]:
    """`(Nr, Nt)` or `(K, Nr, Nt)`. Call it with the random state borrowed."""
    if isinstance(channels, SionnaChannel):
        return channels.channel_shape()
    h = channels if isinstance(channels, np.ndarray) else draw(channels, 1, 0, 0)
    return tuple(np.shape(h)[1:])


def default_batch_size(shape: tuple[int, ...], is_weighted: bool = False) -> int:
    """How many channels of `shape` to work on at once."""
    most, entries = _WEIGHTED_PIECE if is_weighted else (_MATRICES_PER_PIECE, _ENTRIES_PER_PIECE)
    matrices = min(most, entries // (shape[-2] * shape[-1]))
    return max(1, matrices // int(np.prod(shape[:-2])))
