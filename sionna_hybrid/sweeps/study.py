"""All that decides a sweep's numbers, and its description in JSON."""

import dataclasses
import functools
import hashlib
import json
from typing import Any, NamedTuple

import keras
import numpy as np

from sionna_hybrid.adapters.modulation import Orders
from sionna_hybrid.sweeps.channels import Channels
from sionna_hybrid.sweeps.schemes import SchemeInfo, scheme_info
from sionna_hybrid.version import __version__


class Piece(NamedTuple):
    """One batch of channels at one SNR, for all schemes."""

    batch: int
    point: int  # an index into `snr_db`


@dataclasses.dataclass(frozen=True)
class Study:
    """The checked arguments of `sweep`."""

    channel: Channels | None  # None on a worker that is sent each batch of an array
    schemes: dict[str, Any]
    snr_db: list[float]
    num_bits_per_symbol: Orders | None
    bicm: bool
    link: dict[str, Any] | None  # HybridLink's options
    num_channels: int
    target_errors: int | None
    batch_size: int
    seed: int
    num_users: int | None = None  # for OFDM precoders; a "channel" is then a drop of so many
    path_loss_spread_db: float = 0.0
    sampling: str = "plain"
    relative_error: float | None = None

    @functools.cached_property
    def infos(self) -> dict[str, SchemeInfo]:
        return {name: scheme_info(name, scheme) for name, scheme in self.schemes.items()}

    @property
    def has_stop_rule(self) -> bool:
        return self.target_errors is not None or self.relative_error is not None

    @property
    def num_batches(self) -> int:
        return -(-self.num_channels // self.batch_size)

    def channels_of(self, batch: int) -> range:
        return range(self.num_channels)[batch * self.batch_size : (batch + 1) * self.batch_size]

    def given_channels(self, batch: int) -> np.ndarray | None:
        """A batch of the user's array; `None` if channels are drawn."""
        if not isinstance(self.channel, np.ndarray):
            return None
        span, size = self.channels_of(batch), self.num_users or 1
        return self.channel[span.start * size : span.stop * size]

    def describe(self) -> dict[str, Any]:
        """Plain data, which is equal for two studies only if their numbers are."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        if isinstance(self.channel, np.ndarray):
            fields["channel"] = _describe_array(self.channel)
        else:
            fields["channel"] = _describe_layer("`channel`", self.channel)
        fields["schemes"] = {
            name: _describe_layer(f"The scheme {name!r}", layer)
            for name, layer in self.schemes.items()
        }
        described = {"release": __version__, "scheme_names": list(self.schemes), **fields}
        return json.loads(json.dumps(described, default=lambda value: value.tolist()))

    @classmethod
    def from_description(cls, description: dict[str, Any]) -> "Study":
        if description["release"] != __version__:
            raise ValueError(
                f"The sweep runs sionna_hybrid {description['release']}, but a worker has "
                f"{__version__}. Install the same release on both."
            )
        fields = {field.name: description[field.name] for field in dataclasses.fields(cls)}
        rebuild = keras.saving.deserialize_keras_object
        fields["channel"] = None if "sha256" in fields["channel"] else rebuild(fields["channel"])
        fields["schemes"] = {name: rebuild(layer) for name, layer in fields["schemes"].items()}
        return cls(**fields)


def fingerprint(description: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()


def _describe_array(h: np.ndarray) -> dict[str, Any]:
    digest = hashlib.sha256()
    for one in h:
        digest.update(one.tobytes())
    return {"shape": h.shape, "dtype": h.dtype.str, "sha256": digest.hexdigest()}


def _describe_layer(subject: str, layer: Any) -> dict[str, Any]:
    refusal = (
        f"{subject} cannot be saved or sent to workers: only a Keras layer without weights, "
        "whose configuration is plain data, can. Channels can be drawn into an array first. "
        "Without `out`, `workers` and `scheduler` there is no such limit."
    )
    if not isinstance(layer, keras.layers.Layer) or layer.weights:
        raise ValueError(refusal)
    try:
        saved = keras.saving.serialize_keras_object(layer)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise ValueError(refusal) from error
    return _without_history(saved)


def _without_history(saved: Any) -> Any:
    """Keras numbers the names of layers, and records the shapes of a first call."""
    if isinstance(saved, list):
        return [_without_history(inner) for inner in saved]
    if not isinstance(saved, dict):
        return saved
    if "registered_name" in saved and isinstance(saved.get("config"), dict):
        saved = {key: saved[key] for key in ("module", "class_name", "registered_name", "config")}
        saved["config"] = {key: value for key, value in saved["config"].items() if key != "name"}
    return {key: _without_history(inner) for key, inner in saved.items()}
