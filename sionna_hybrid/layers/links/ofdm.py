"""A whole OFDM link, from each user's transport block to its decided bits."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import BinarySource, Constellation

from sionna_hybrid.adapters.coding import Uncoded
from sionna_hybrid.adapters.installed import sionna, users_code
from sionna_hybrid.adapters.modulation import Orders, as_orders, per_stream
from sionna_hybrid.adapters.ofdm_shapes import check_same_grid
from sionna_hybrid.adapters.transport_block import modulation_and_rate, transport_blocks
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.inputs import as_batch_size
from sionna_hybrid.choices import DETECTORS
from sionna_hybrid.layers.base import Model, register
from sionna_hybrid.layers.channels.slots import as_slot_source, drawn_slots
from sionna_hybrid.layers.channels.sources import RecordedChannel
from sionna_hybrid.layers.designing.designer import only_given
from sionna_hybrid.layers.links.mapper import StreamMapper
from sionna_hybrid.layers.links.ofdm_receiver import SlotReceiver
from sionna_hybrid.layers.links.ofdm_slot import Slot
from sionna_hybrid.layers.precoders.description import (
    SchemeInfo,
    info_of,
    is_instance_of,
    is_precoder,
)
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.checks import check_choice, check_positive
from sionna_hybrid.numerics.linalg import to_complex


class SlotTransmission(NamedTuple):
    """One block for each user in each slot."""

    b: tf.Tensor  # [batch, users, k], the information bits
    b_hat: tf.Tensor  # [batch, users, k], the receivers' decisions
    decoded: tf.Tensor  # [batch, users], whether all of them are right
    throughput: tf.Tensor  # [batch, users], k or 0 over the grid's `num_resource_elements`


@register
class OFDMHybridLink(Model):
    """Transport blocks, pilots, precoder, channel and receivers: what `sim_ber` and `PlotBER` call.

    Each user gets one block in a slot, across its streams. The grid and the streams are the
    precoder's. Without one, the link is the combiner's uplink, and each antenna sends a stream at
    power 1. The users are the receivers, or the transmitters where several share a receiver.

    Args:
        channel: a `TR38901Channel`, a Sionna `ChannelModel`, an array with the axes of `h` to draw
            from, or a callable from the batch size to `h`. One that gives single links,
            `[batch, Nr, Nt]` or `[batch, fft_size, Nr, Nt]`, is drawn for each pair of ends.
        precoder: an `OFDMHybridPrecoder`, a `CustomPrecoder` with a grid, or `None`. As in
            `HybridLink`, a `design` of your own is checked, and a `call` of your own is sent.
        num_bits_per_symbol: 1 for BPSK, 2 to 10 for square QAM, or a tuple with one for each of a
            user's streams; `None` for the precoder's.
        coderate: the target that sets the transport block's size, or `None` for no code.
        mcs: an index of TS 38.214, in place of those two.
        mcs_table: 1 goes up to 64-QAM, 2 to 256-QAM and 4 to 1024-QAM; 3 has low rates.
        constellation: any Sionna `Constellation`, in place of `num_bits_per_symbol`.
        combiner: an `OFDMHybridCombiner`, or `None` for an RF chain on every receive antenna. It is
            designed for the true effective channel.
        receiver_csi: "ls" for least squares on the grid's pilots, or "perfect".
        interpolation_type: between the pilots, as in Sionna's `LSChannelEstimator`.
        detector: as in `StreamDetector`. "auto" is "lmmse", unless the precoder's objective may
            superpose streams.
        stop_early: as in `HybridLink`.
        precision: "single", "double", or `None` for that of the precoder or the combiner.

    Call: `batch_size`, `ebno_db` -> `b`, `b_hat [batch, users, k]`, with `no` from `noise`.
    """

    def __init__(
        self,
        channel: Any,
        precoder: Any = None,
        num_bits_per_symbol: Orders | None = None,
        coderate: float | None = None,
        *,
        mcs: int | None = None,
        mcs_table: int = 1,
        constellation: Constellation | None = None,
        combiner: Any = None,
        receiver_csi: str = "ls",
        interpolation_type: str = "nn",
        detector: str = "auto",
        stop_early: bool = True,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        owner = _grid_owner(precoder, combiner)
        super().__init__(precision or owner.precision, **kwargs)
        self.precoder, self.combiner = precoder, combiner
        grid, streams = owner.resource_grid, owner.stream_management
        self._slot = slot = Slot(grid, streams, self.precision)
        self.channel = as_slot_source(channel, grid, self.precision)
        self._check_channel()
        self.power = float(streams.num_streams_per_tx) if precoder is None else precoder.power
        self.num_bits_per_symbol, self.coderate = as_orders(num_bits_per_symbol), coderate
        self.mcs, self.mcs_table, self.constellation = mcs, mcs_table, constellation
        self.receiver_csi = check_choice("receiver_csi", receiver_csi, ("ls", "perfect"))
        self.interpolation_type = check_choice(
            "interpolation_type", interpolation_type, ("nn", "lin", "lin_time_avg")
        )
        self.detector, self.stop_early = check_choice("detector", detector, DETECTORS), stop_early

        orders, constellation, rate = self._modulation_and_rate()
        common: dict[str, Any] = {"constellation": constellation, "precision": self.precision}
        self._mapper = StreamMapper(slot.streams_per_user, orders, **common)
        bits = per_stream(self._mapper.num_bits_per_symbol, slot.streams_per_user)
        self._warn_of_another_alphabet(bits)
        self._receiver = SlotReceiver(
            grid,
            streams,
            interpolation_type if receiver_csi == "ls" else None,
            bits,
            self._chosen_detector(),
            max_vectors=owner.max_vectors,
            **common,
        )
        n = slot.num_data_symbols * sum(bits)
        self._code: Any = Uncoded(n)
        if rate is not None:
            self._code = transport_blocks(
                n, rate, bits, slot.num_users, self.types, bool(stop_early)
            )
        self._source = sionna.block(BinarySource(precision=self.precision))
        # All weights exist already, and Keras warns of saving a model that is not built.
        self.built = True

    def call(self, batch_size: Any, ebno_db: Any) -> tuple[tf.Tensor, tf.Tensor]:
        slot = self._slot
        count = as_batch_size(batch_size, slot.num_users * self._code.n)
        h = drawn_slots(self.channel, count, slot.resource_grid, slot.stream_management, self.types)
        h = slot.checked("channel", h, self.precoder is not None)
        b, b_hat, *_ = self.transmit(h, self.noise(ebno_db))
        return b, b_hat

    def noise(self, ebno_db: Any) -> tf.Tensor:
        """`no` = a transmitter's power / (its information bits on a data element · Eb/N0).

        Pilots and the cyclic prefix are not counted.
        """
        slot = self._slot
        bits = self._code.k * int(slot.stream_management.num_rx_per_tx) / slot.num_data_symbols
        return self.power / bits * 10 ** (-self.types.real("ebno_db", ebno_db) / 10)

    @tf.autograph.experimental.do_not_convert
    def transmit(self, h: Any, no: Any, h_hat: Any = None) -> SlotTransmission:
        """Sends a slot over each of the channels `h`, to compare on given ones.

        `h` is `[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_ofdm_symbols or 1, fft_size]`,
        and `no` has the first axes of `[batch, num_rx]`. The precoder is designed for `h_hat`, as
        in its own call; without a precoder, the combiner is.
        """
        slot, code = self._slot, self._code
        h = slot.checked("h", self.types.complex("h", h), self.precoder is not None)
        batch, no = Batch("h", h, 6), self.types.real("no", no)
        noise = batch.noise(no, h.shape[1:2], "num_rx")
        b = self._source([sizes(h)[0], slot.num_users, code.k])
        b = tf.ensure_shape(b, [h.shape[0], slot.num_users, code.k])
        x = slot.on_grid(self._mapper(code.encode(b)))

        needs_channel = self.receiver_csi == "perfect" or self.combiner is not None
        y, h_eff = slot.sent(x, self.precoder, h, no, h_hat, needs_channel)
        deviation = to_complex(tf.sqrt(noise))[..., None, None, None]
        y += deviation * tf.reshape(sionna.complex_normal(sizes(y), 1.0, self.precision), sizes(y))
        if self.combiner is not None:
            estimate = only_given(h_hat=h_hat if self.precoder is None else None)
            combined = users_code(self.combiner)(y, h_eff, no, **estimate)
            y, h_eff = (tf.cast(part, h.dtype) for part in combined)
        llr = self._receiver.llr(y, h_eff, noise)

        # Under XLA a bad channel gives NaN, which must not pass for a decision.
        is_spoilt = tf.reduce_any(tf.math.is_nan(llr), -1, keepdims=True)
        b_hat = batch.restore(tf.where(is_spoilt, tf.cast(math.nan, b.dtype), code.decode(llr)))
        decoded, grid = tf.reduce_all(b == b_hat, -1), slot.resource_grid
        rate = code.k / (grid.num_ofdm_symbols * grid.fft_size)
        # The product keeps a NaN.
        throughput = tf.cast(decoded, b.dtype) * rate + 0 * b_hat[..., 0]
        return SlotTransmission(b, b_hat, decoded, throughput)

    def _check_channel(self) -> None:
        """As far as can be told without drawing from it."""
        slot, grid = self._slot, getattr(self.channel, "resource_grid", None)
        if grid is not None:
            owner = "combiner" if self.precoder is None else "precoder"
            check_same_grid("channel", grid, owner, slot.resource_grid)
        if isinstance(self.channel, RecordedChannel):
            empty = tf.zeros([0, *self.channel.shape[1:]], self.types.cdtype)
            slot.checked("channel", empty, self.precoder is not None)

    def _modulation_and_rate(self) -> tuple[Any, Constellation | None, float | None]:
        orders, constellation, rate = self.num_bits_per_symbol, self.constellation, self.coderate
        if self.mcs is not None:
            if not (orders is None and constellation is None and rate is None):
                raise ValueError(
                    "`mcs` sets the modulation and the code rate, so `num_bits_per_symbol`, "
                    "`constellation` and `coderate` must be None."
                )
            orders, rate = modulation_and_rate(self.mcs, self.mcs_table)
            return orders, None, rate
        if self.mcs_table != 1:
            raise ValueError(f"`mcs_table` is {self.mcs_table!r}, but there is no `mcs`.")
        designed_for = info_of(self.precoder).num_bits_per_symbol
        if constellation is None and orders in (None, designed_for):
            orders, constellation = designed_for, info_of(self.precoder).constellation
        if orders is None and constellation is None:
            raise ValueError(
                "The link has no modulation: give `mcs`, `num_bits_per_symbol` or `constellation`."
            )
        return orders, constellation, None if rate is None else check_positive("coderate", rate)

    def _warn_of_another_alphabet(self, bits: tuple[int, ...]) -> None:
        designed_for = info_of(self.precoder).num_bits_per_symbol
        if designed_for and per_stream(designed_for, len(bits)) != bits:
            warnings.warn(
                f"The link sends {self._mapper.num_bits_per_symbol} bits per symbol, but its "
                f"precoder designs for {designed_for}.",
                stacklevel=3,
            )

    def _chosen_detector(self) -> str:
        """In `StreamDetector`'s terms."""
        objective, has_several = (
            info_of(self.precoder).named_objective,
            self._slot.streams_per_user > 1,
        )
        if self.detector == "lmmse" and has_several and objective and objective.superposes:
            warnings.warn(
                f"objective={objective.name!r} superposes streams, and the linear detector "
                '"lmmse" cannot separate them. Use objective="mercury" or detector="auto".',
                stacklevel=3,
            )
        # Nothing is known of a user's own objective.
        may_superpose = objective.superposes if objective else self.precoder is not None
        is_linear = self.detector == "auto" and not (has_several and may_superpose)
        return "lmmse" if is_linear else self.detector


def _grid_owner(precoder: Any, combiner: Any) -> SchemeInfo:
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
