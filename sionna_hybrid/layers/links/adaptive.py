"""A link that picks its precoder and code rate for each channel."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import BinarySource

from sionna_hybrid.adapters.coding import Code, ldpc
from sionna_hybrid.adapters.decoder_curves import BLOCK_LENGTH, CODERATES, predicted_bler
from sionna_hybrid.adapters.installed import sionna, users_code
from sionna_hybrid.adapters.modulation import Modulation
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.calls.inputs import as_batch_size
from sionna_hybrid.calls.ray_tracer import without_paths
from sionna_hybrid.layers.base import Model, register
from sionna_hybrid.layers.channels.sources import as_source
from sionna_hybrid.layers.csi.estimates import channel_estimate, checked_knowledge
from sionna_hybrid.layers.links.bands import check_band
from sionna_hybrid.layers.links.modem import Modem
from sionna_hybrid.layers.links.own_call import has_own_call, through_call
from sionna_hybrid.layers.precoders.description import SchemeInfo, info_of, is_precoder
from sionna_hybrid.layers.precoders.feasibility import checked_design
from sionna_hybrid.layers.rates.mutual_information import MutualInformation
from sionna_hybrid.numerics.batching import on_some
from sionna_hybrid.numerics.checks import check_positive
from sionna_hybrid.rates.interference import parallel_rate


class Adaptation(NamedTuple):
    """What was chosen for each channel, and what became of its block."""

    throughput: tf.Tensor  # [...], information bits per channel use; 0 for a lost block
    decoded: tf.Tensor  # [...], whether all bits arrived
    choice: tf.Tensor  # [...], an index into `precoders`
    coderate: tf.Tensor  # [...]


@register
class AdaptiveLink(Model):
    """Picks a precoder and a code rate for each channel, and sends a block with them.

    It predicts each pair's block error rate from the precoder's BICM rate, before any noise is
    drawn. Of the pairs that meet `target_bler` it takes the one with the most throughput; if
    none does, the safest. A block is 1,008 bits of the 5G LDPC code.

    Args:
        channel: as in `HybridLink`.
        precoders: narrowband ones with an alphabet and one `power`, as from `link_candidates`.
            The choice rests on their `design`. A `call` of your own is sent as in `HybridLink`.
        coderates: from 0.2 to 0.92; by default 13 in even steps.
        target_bler: the most that a choice's predicted block error rate may be.
        csi_error_variance, estimator: as in `HybridLink`. Designs and the choice rest on the
            estimate as if it were true, so more blocks are lost than the target allows.
        precision: "single", "double", or `None` for the first precoder's.

    Call: `batch_size`, `snr_db` = 10 log10(power / no) -> `throughput`, `decoded`, `choice` and
    `coderate`, each `[batch_size]`.
    """

    def __init__(
        self,
        channel: Any,
        precoders: Sequence[Any],
        coderates: Sequence[float] | None = None,
        target_bler: float = 0.1,
        *,
        csi_error_variance: float = 0.0,
        estimator: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        _check_precoders(precoders)
        super().__init__(precision or info_of(precoders[0]).precision, **kwargs)
        self.channel = as_source(channel, self.precision)
        self.precoders = list(precoders)
        self.power = precoders[0].power
        self.coderates = _checked_coderates(CODERATES if coderates is None else coderates)
        self.target_bler = check_positive("target_bler", target_bler)
        if self.target_bler >= 1:
            raise ValueError(f"`target_bler` must be below 1, but is {target_bler}.")
        self.csi_error_variance, self.estimator = checked_knowledge(csi_error_variance, estimator)
        self._candidates = [
            _Candidate(f"`precoders[{i}]`", info_of(x), self.types) for i, x in enumerate(precoders)
        ]
        self._codes = [ldpc(BLOCK_LENGTH, rate, self.types, True) for rate in self.coderates]
        self._source = sionna.block(BinarySource(precision=self.precision))
        self.built = True

    def call(self, batch_size: Any, snr_db: Any) -> Adaptation:
        h = users_code(self.channel)(as_batch_size(batch_size, BLOCK_LENGTH))
        no = self.power * 10 ** (-self.types.real("snr_db", snr_db) / 10)
        h = self.types.complex("h", without_paths(h), "num_rx_ant, num_tx_ant")
        check_band({f"`precoders[{i}]`": x for i, x in enumerate(self.precoders)}, h, self.channel)
        return self.transmit(h, no)

    @tf.autograph.experimental.do_not_convert
    def transmit(self, h: Any, no: Any) -> Adaptation:
        """The same on the channels `h` `[..., Nr, Nt]`."""
        h = self.types.complex("h", h, "num_rx_ant, num_tx_ant")
        batch = Batch("h", h, 2)
        h, no = batch.finite("h", h, 2), batch.noise(self.types.real("no", no))
        h_hat = channel_estimate(self, h, no)
        offers = [candidate.offer(h_hat, no) for candidate in self._candidates]
        choice, code, bits_per_use = self._choose(tf.stack([share for _, share in offers], -1))

        # A code takes its information bits from the start of these, and the filling is the end.
        bits = self._source([tf.shape(h)[0], 2 * BLOCK_LENGTH])
        bits = tf.ensure_shape(bits, [None, 2 * BLOCK_LENGTH])
        coded = llr = tf.zeros_like(bits[:, :BLOCK_LENGTH])
        for index, own in enumerate(self._codes):
            coded = on_some(code == index, own.encode, bits[:, : own.k], coded)
        filled = tf.concat([coded, bits[:, BLOCK_LENGTH:]], -1)
        for index, (candidate, (f, _)) in enumerate(zip(self._candidates, offers, strict=True)):
            items = {"filled": filled, "h_eff": h @ f, "no": no}
            if has_own_call(self.precoders[index]):
                items |= {"h": h} if h_hat is h else {"h": h, "h_hat": h_hat}
            llr = on_some(choice == index, candidate.send, items, llr)
        decoded = choice < 0
        for index, own in enumerate(self._codes):
            decoded = on_some(code == index, functools.partial(_arrives, own), (bits, llr), decoded)

        throughput = tf.where(decoded, bits_per_use, tf.zeros_like(bits_per_use))
        coderate = tf.gather(tf.constant(list(self.coderates), self.types.rdtype), code)
        return batch.restore(Adaptation(throughput, decoded, choice, coderate))

    def _choose(self, shares: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor, tf.Tensor]:
        """The indices of the precoder and the code, and the information bits of a channel use."""
        uses = np.array([candidate.num_uses for candidate in self._candidates])
        offered = np.array([code.k for code in self._codes]) / uses[:, None]
        offered = tf.constant(offered.ravel(), shares.dtype)
        bler = tf.reshape(predicted_bler(shares, self.coderates), [-1, offered.shape[0]])
        # Far from the target all predictions round to 1, so there the margin in bits decides.
        margin = tf.reshape(shares[..., None] - list(self.coderates), [-1, offered.shape[0]])
        worth = tf.where(bler <= self.target_bler, offered * (1 - bler), margin - 2)
        best = tf.argmax(worth, -1, tf.int32)
        return best // len(self._codes), best % len(self._codes), tf.gather(offered, best)


class _Candidate:
    """One precoder, with what rates it and what sends through it."""

    def __init__(self, name: str, precoder: SchemeInfo, types: Any) -> None:
        self._name, self._precoder, self._types = name, precoder, types
        orders, points = precoder.num_bits_per_symbol, precoder.constellation
        common = {"constellation": points, "precision": types.name}
        self._modem = Modem(precoder, orders, "auto", **common)
        self._bits = sum(self._modem.bits)
        self.num_uses = math.ceil(BLOCK_LENGTH / self._bits)
        groups = precoder.max_vectors
        self._rate: Any = MutualInformation(orders, "bicm", max_vectors=groups, **common)
        objective = None if precoder.has_own_design else precoder.named_objective
        is_parallel = objective and objective.is_on_eigenmodes and not objective.superposes
        if is_parallel and points is None and precoder.refit_baseband:
            self._rate = functools.partial(self._from_table, Modulation(orders, None, types))

    def offer(self, h: tf.Tensor, no: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Its design, and that design's BICM rate over the bits that it sends."""
        f = checked_design(self._precoder, h, no, self._types, self._name)
        return f, self._rate(h @ f, no) / self._bits

    def send(self, items: dict[str, tf.Tensor]) -> tf.Tensor:
        """The LLRs of a block. With `h` among the `items`, it goes through the precoder's call."""
        coded, no, precode = items["filled"][:, : self.num_uses * self._bits], items["no"], None
        if "h" in items:
            precode = through_call(self._precoder, items["h"], items.get("h_hat"), no, self._types)
        detect, _ = self._modem.send(coded, items["h_eff"], no, None, True, precode)
        return detect(None)[:, :BLOCK_LENGTH]

    def _from_table(self, modulation: Modulation, h_eff: tf.Tensor, no: tf.Tensor) -> tf.Tensor:
        alphabet = modulation.alphabet(h_eff.shape[-1])
        return run_graph(parallel_rate, {"h_eff": h_eff, "no": no}, alphabet=alphabet, kind="bicm")


def _arrives(code: Code, items: tuple[tf.Tensor, tf.Tensor]) -> tf.Tensor:
    bits, llr = items
    return tf.reduce_all(code.decode(llr) == bits[:, : code.k], -1)


def _check_precoders(precoders: Any) -> None:
    if not isinstance(precoders, Sequence) or not precoders:
        raise ValueError(f"`precoders` must be a list of precoders, but is {precoders!r:.100}.")
    for index, precoder in enumerate(precoders):
        info = info_of(precoder)
        if not (is_precoder(precoder) and info.num_streams and info.num_bits_per_symbol):
            raise ValueError(
                "Each of `precoders` must have design, num_streams, power, num_bits_per_symbol, "
                f"but number {index} does not."
            )
        if info.wideband or info.resource_grid is not None:
            raise ValueError(f"`precoders` must be narrowband, but number {index} is not.")
        if precoder.power != precoders[0].power:
            raise ValueError(
                f"`precoders` must have one `power`, but number {index} has {precoder.power} and "
                f"the first {precoders[0].power}."
            )


def _checked_coderates(coderates: Any) -> list[float]:
    rates = [check_positive("coderates", rate) for rate in np.ravel(coderates).tolist()]
    if not rates or min(rates) < CODERATES[0] or max(rates) > CODERATES[-1]:
        raise ValueError(
            f"`coderates` must be from {CODERATES[0]} to {CODERATES[-1]}, but are {rates}."
        )
    return rates
