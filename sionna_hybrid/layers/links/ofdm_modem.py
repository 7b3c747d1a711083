"""From the users' coded bits over a slot to their LLRs: what the OFDM links share."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.installed import sionna, users_code
from sionna_hybrid.adapters.modulation import Modulation, per_stream
from sionna_hybrid.adapters.ofdm_shapes import check_same_grid
from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.choices import DETECTORS
from sionna_hybrid.layers.channels.slots import as_slot_source, drawn_slots, drawn_slots_with_past
from sionna_hybrid.layers.channels.sources import RecordedChannel
from sionna_hybrid.layers.csi.knowledge import ages_of
from sionna_hybrid.layers.csi.pilots import pilot_overhead
from sionna_hybrid.layers.impaired.links import (
    Reception,
    check_combines_by_design,
    combined,
    is_impaired,
    sent,
)
from sionna_hybrid.layers.links.mapper import StreamMapper
from sionna_hybrid.layers.links.ofdm_receiver import SlotReceiver
from sionna_hybrid.layers.links.ofdm_slot import Slot, behind, through
from sionna_hybrid.layers.links.own_call import has_own_call
from sionna_hybrid.layers.links.transmitter import Design, Transmitter, only
from sionna_hybrid.layers.precoders.description import (
    SchemeInfo,
    info_of,
    is_instance_of,
    is_precoder,
)
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.checks import check_choice
from sionna_hybrid.numerics.linalg import to_complex

# All that a slot's symbols meet on their way. Each tensor has the batch axis first, but `no` need
# not, and `noise` is that `no` as [batch, num_rx].
Path = dict[str, tf.Tensor]


class SlotModulation(NamedTuple):
    """The two ends of one alphabet. `bits` has the order of each of a user's streams."""

    mapper: StreamMapper
    receiver: SlotReceiver
    bits: tuple[int, ...]


class SlotModem:
    """Pilots, precoder, channel, noise and combiner. The arguments are `OFDMHybridLink`'s."""

    def __init__(
        self,
        precoder: Any,
        combiner: Any,
        receiver_csi: str,
        interpolation_type: str,
        detector: str,
        types: Precision,
    ) -> None:
        self.precoder, self.combiner, self._types = precoder, combiner, types
        self._owner = owner = grid_owner(precoder, combiner)
        self.slot = Slot(owner.resource_grid, owner.stream_management, types.name)
        streams = owner.stream_management.num_streams_per_tx
        self.power = float(streams) if precoder is None else precoder.power
        check_choice("receiver_csi", receiver_csi, ("ls", "perfect"))
        check_choice("interpolation_type", interpolation_type, ("nn", "lin", "lin_time_avg"))
        self._interpolation = interpolation_type if receiver_csi == "ls" else None
        self._detector = self._chosen_detector(check_choice("detector", detector, DETECTORS))
        joins = self._detector != "lmmse"
        self.detects_users_together = joins and owner.stream_management.num_tx_per_rx > 1
        if is_impaired(precoder, combiner):
            check_combines_by_design(combiner)

    def modulation(self, orders: Any, constellation: Any = None) -> SlotModulation:
        slot = self.slot
        common: dict[str, Any] = {"constellation": constellation, "precision": self._types.name}
        mapper = StreamMapper(slot.streams_per_user, orders, **common)
        bits = per_stream(mapper.num_bits_per_symbol, slot.streams_per_user)
        layout = (slot.resource_grid, slot.stream_management, self._interpolation, bits)
        groups = self._owner.max_vectors
        receiver = SlotReceiver(*layout, self._detector, max_vectors=groups, **common)
        return SlotModulation(mapper, receiver, bits)

    def source(self, channel: Any) -> Callable[[Any], Any]:
        """`channel` as a function of the batch size, checked as far as it can be without a draw."""
        own = self.slot.resource_grid
        source = as_slot_source(channel, own, self._types.name)
        if (grid := getattr(source, "resource_grid", None)) is not None:
            owner = "combiner" if self.precoder is None else "precoder"
            check_same_grid("channel", grid, owner, own)
        if isinstance(source, RecordedChannel):
            self.checked("channel", tf.zeros([0, *source.shape[1:]], self._types.cdtype))
        return source

    def checked(self, name: str, h: Any) -> tf.Tensor:
        """`h`, if its sizes suit the grid and the streams."""
        return self.slot.checked(name, self._types.complex(name, h), self.precoder is not None)

    def drawn(self, link: Any, count: Any) -> tuple[tf.Tensor, dict[str, tf.Tensor]]:
        """Slots from the link's channel, and the keywords that `transmit` needs with them."""
        layout = (self.slot.resource_grid, self.slot.stream_management, self._types)
        if link.csi is None:
            return self.checked("channel", drawn_slots(link.channel, count, *layout)), {}
        h, past = drawn_slots_with_past(link.channel, count, ages_of(link.csi), *layout)
        return self.checked("channel", h), {"past": past}

    def overhead(self, csi: Any, symbol_duration: float | None) -> float:
        part = self.combiner if self.precoder is None else self.precoder
        return pilot_overhead(csi, part, symbol_duration)

    def design(self, transmitter: Transmitter, subject: str = "`precoder`") -> Design:
        """Without matrices if there is no precoder, or if its own `call` does the sending."""
        if self.precoder is None:
            return transmitter.for_combiner(self.combiner)
        if has_own_call(self.precoder):
            return transmitter.for_call(self.precoder, subject)
        return transmitter.design(self.precoder, subject)

    def path(self, design: Design, h: tf.Tensor, no: tf.Tensor, noise: tf.Tensor) -> Path:
        path = {"no": no, "noise": noise}
        if self.precoder is None:
            return path | {"h_eff": h} | only(design, "h_hat", "soundings")
        if has_own_call(self.precoder) or "built" in design:
            return path | {"h": h} | only(design, "h_hat", "built")
        # Sending x through h F is sending F x through h, without the antennas' signals.
        return path | {"h_eff": behind(h, design)}

    def received(self, symbols: tf.Tensor, path: Path, modulation: Modulation | None) -> Reception:
        """Behind the combiners, for a mapper's `symbols`.

        The distortion's model takes them for Gaussian unless all have one `modulation`.
        """
        got, no = self._at_antennas(self.slot.on_grid(symbols), path, modulation), path["no"]
        if self.combiner is None:
            return got
        estimate = only(path, "h_hat") if self.precoder is None else {}
        if "soundings" in path:
            estimate = {"h_hat": path["soundings"], "ergodic": True}
        if is_impaired(self.precoder, self.combiner):
            return combined(self.combiner, got, no, self._types, modulation, **estimate)
        found = users_code(self.combiner)(got.y, got.h_eff, no, **estimate)
        return Reception(*(tf.cast(x, self._types.cdtype) for x in found))

    def _at_antennas(self, x: tf.Tensor, path: Path, modulation: Modulation | None) -> Reception:
        def impaired(x: tf.Tensor | None) -> Reception:
            channel = (path["h"], path["noise"], self._types, modulation)
            return sent(info_of(self.precoder), path["built"], x, *channel)

        if has_own_call(self.precoder):
            needs_channel = self._interpolation is None or self.combiner is not None
            channel = (path["h"], path["no"], path.get("h_hat"), needs_channel)
            y, h_eff = self.slot.through_call(x, self.precoder, *channel)
        elif "built" in path:
            return impaired(x)
        else:
            y, h_eff = through(path["h_eff"], x), path["h_eff"]
        noise = tf.reshape(sionna.complex_normal(sizes(y), 1.0, self._types.name), sizes(y))
        y += to_complex(tf.sqrt(path["noise"]))[..., None, None, None] * noise
        return impaired(None)._replace(y=y, h_eff=h_eff) if "built" in path else Reception(y, h_eff)

    def _chosen_detector(self, detector: str) -> str:
        """In `StreamDetector`'s terms."""
        objective = info_of(self.precoder).named_objective
        has_several = self.slot.streams_per_user > 1
        if detector == "lmmse" and has_several and objective and objective.superposes:
            warnings.warn(
                f"objective={objective.name!r} superposes streams, and the linear detector "
                '"lmmse" cannot separate them. Use objective="mercury" or detector="auto".',
                stacklevel=4,
            )
        # Nothing is known of a user's own objective.
        may_superpose = objective.superposes if objective else self.precoder is not None
        is_linear = detector == "auto" and not (has_several and may_superpose)
        return "lmmse" if is_linear else detector


def grid_owner(precoder: Any, combiner: Any) -> SchemeInfo:
    """The part whose grid and streams are the link's, if the parts fit together."""
    if precoder is None and combiner is None:
        raise ValueError(
            "An OFDMHybridLink needs a `precoder`, a `combiner` or both, for its grid and its "
            "users. With num_rf_chains=None they are fully digital."
        )
    sender, receiver = info_of(precoder), info_of(combiner)
    if precoder is not None and (sender.resource_grid is None or not is_precoder(precoder)):
        raise ValueError(
            "`precoder` must be an OFDMHybridPrecoder, a CustomPrecoder with a `resource_grid`, "
            f"or None, but is {precoder!r:.100}."
        )
    if combiner is not None and not is_instance_of(combiner, "OFDMHybridCombiner"):
        raise ValueError(
            f"`combiner` must be an OFDMHybridCombiner or None, but is {combiner!r:.100}."
        )
    if precoder is None or combiner is None:
        return receiver if precoder is None else sender
    check_same_grid("combiner", combiner.resource_grid, "precoder", precoder.resource_grid)
    streams = [part.stream_management.stream_association for part in (precoder, combiner)]
    if not np.array_equal(*streams):
        raise ValueError("`combiner` must have the `stream_management` of `precoder`.")
    return sender
