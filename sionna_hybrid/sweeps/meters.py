"""Measuring one scheme on one batch of channels. Each kind of scheme has a meter."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.modulation import per_stream
from sionna_hybrid.adapters.precision import precision_of
from sionna_hybrid.adapters.random_state import reseed
from sionna_hybrid.layers.links.hybrid import HybridLink
from sionna_hybrid.layers.precoders.description import SchemeInfo
from sionna_hybrid.layers.precoders.feasibility import checked_design
from sionna_hybrid.layers.rates.mutual_information import MutualInformation
from sionna_hybrid.layers.rates.ofdm import OFDMMutualInformation
from sionna_hybrid.sweeps.study import Study

# For each quantity, a value for each channel.
Row = dict[str, np.ndarray]

# Over this many channels, the noise of so few draws each is a small part of their spread.
# A sweep of rates alone keeps all draws, since it may be after small differences.
_MANY_CHANNELS, _FEW_SAMPLES = 100, 256


class Meter(Protocol):
    """`key` seeds its draws."""

    link: Any
    limits: dict[str, float]  # the most that a quantity can be
    choices: Sequence[str]  # what the values of "choice" stand for

    def measure(self, h: Any, no: float, key: tuple) -> Row: ...


def meter_for(info: SchemeInfo, alphabet: dict[str, Any], study: Study) -> Meter:
    if info.is_adaptive:
        return _Adaptive(info)
    return (_OneReceiver if study.num_users is None else _SeveralUsers)(info, alphabet, study)


class _OneReceiver:
    """A precoder's rates, and its link's errors."""

    choices: Sequence[str] = ()

    def __init__(self, info: SchemeInfo, alphabet: dict[str, Any], study: Study) -> None:
        self._info = info
        self._rates = _rate_layers(MutualInformation, info, study, **alphabet)
        self.limits = _limits(info, alphabet, 1)
        self.link = None
        if study.link is not None:
            # `transmit` is given its channels, so the link's own source is never called.
            self.link = HybridLink(np.zeros((1, 1)), info.scheme, **alphabet, **study.link)

    def measure(self, h: Any, no: float, key: tuple) -> Row:
        row = {}
        reseed(*key, "link")
        if self.link is None:
            f = _design(self._info, h, no)
            h_eff = tf.cast(h, f.dtype) @ f
        else:
            b, b_hat, h_eff = self.link.transmit(h, no)
            # A wideband channel carries a block on each subcarrier.
            errors = _by_channel(np.count_nonzero(b.numpy() != b_hat.numpy(), axis=-1))
            blocks = np.full(len(h), errors.shape[1])
            row["bit_errors"], row["bits"] = errors.sum(1).astype(np.int64), blocks * b.shape[-1]
            row["block_errors"], row["blocks"] = np.count_nonzero(errors, axis=1), blocks
        for column, layer in self._rates.items():
            reseed(*key, column)
            row[column] = _by_channel(layer(h_eff, no)).mean(1)
        return row


class _SeveralUsers:
    """The sum of the users' rates under an OFDM precoder, and the weakest user's."""

    link = None
    choices: Sequence[str] = ()

    def __init__(self, info: SchemeInfo, alphabet: dict[str, Any], study: Study) -> None:
        self._info = info
        self.limits = _limits(info, alphabet, study.num_users or 1)
        grid = {"resource_grid": info.resource_grid, "stream_management": info.stream_management}
        self._rates = _rate_layers(OFDMMutualInformation, info, study, **grid, **alphabet)

    def measure(self, h: Any, no: float, key: tuple) -> Row:
        h = np.reshape(h, [*h.shape[:2], -1, *h.shape[-2:]])
        slot = np.moveaxis(h, 2, -1)[:, :, :, None, :, None]
        reseed(*key, "link")
        f = _design(self._info, slot, no).numpy()
        h_eff = np.moveaxis(h @ f[:, :, 0], 2, -1)[:, :, :, None, :, None]
        row = {}
        for column, layer in self._rates.items():
            reseed(*key, column)
            rates = _by_channel(layer(h_eff, no))
            row[column] = rates.sum(1)
            row.setdefault("weakest_rate", rates.min(1))
        return row


class _Adaptive:
    """What an adaptive link delivers, and what it chooses."""

    link = None

    def __init__(self, info: SchemeInfo) -> None:
        self._link = info.scheme
        self.limits: dict[str, float] = {}
        self.choices: Sequence[str] = [candidate.label for candidate in info.candidates]

    def measure(self, h: Any, no: float, key: tuple) -> Row:
        reseed(*key, "link")
        result = self._link.transmit(h, no)
        return {
            "throughput": np.asarray(result.throughput, np.float64),
            "coderate": np.asarray(result.coderate, np.float64),
            "choice": result.choice.numpy(),
            "block_errors": 1 - result.decoded.numpy(),
            "blocks": np.ones(len(h), int),
        }


def _design(info: SchemeInfo, h: Any, no: float) -> tf.Tensor:
    return checked_design(info, h, no, precision_of(info.precision))


def _limits(info: SchemeInfo, alphabet: dict[str, Any], num_users: int) -> dict[str, float]:
    if alphabet["num_bits_per_symbol"] is None:
        return {}
    bits = sum(per_stream(alphabet["num_bits_per_symbol"], info.num_streams))
    return {"rate": num_users * bits, "bicm_rate": num_users * bits, "weakest_rate": bits}


def _rate_layers(layer: type, info: SchemeInfo, study: Study, **options: Any) -> dict[str, Any]:
    options |= {"max_vectors": info.max_vectors, "precision": info.precision}
    if study.link is not None and study.num_channels >= _MANY_CHANNELS:
        options["num_samples"] = _FEW_SAMPLES
    kinds = {"rate": "mi", "bicm_rate": "bicm"} if study.bicm else {"rate": "mi"}
    return {column: layer(kind=kind, **options) for column, kind in kinds.items()}


def _by_channel(values: Any) -> np.ndarray:
    return np.asarray(values, np.float64).reshape(len(values), -1)
