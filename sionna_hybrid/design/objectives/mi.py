"""The best unconstrained precoder, F = V P: the channel's modes and the streams' mix on them."""

import dataclasses
import math
from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.choices import ALLOCATIONS, OBJECTIVES, STACKING_OBJECTIVES
from sionna_hybrid.design.baseband.mercury import mercury_filling
from sionna_hybrid.design.baseband.refinement import refined
from sionna_hybrid.design.baseband.superposition import Mixing, optimal_mixing
from sionna_hybrid.design.baseband.water_filling import water_filling
from sionna_hybrid.numerics.batching import best_of, on_some, repeat, select
from sionna_hybrid.numerics.checks import check_choice, check_count, check_positive
from sionna_hybrid.numerics.linalg import to_complex, unit_norm
from sionna_hybrid.numerics.modes import Modes, leading_modes
from sionna_hybrid.numerics.parts import in_aligned_parts
from sionna_hybrid.rates.alphabet import Alphabet
from sionna_hybrid.rates.curves import stream_curve
from sionna_hybrid.rates.estimator import Estimator, by_groups
from sionna_hybrid.rates.gaussian import noise_scale
from sionna_hybrid.rates.groups import DEFAULT_MAX_VECTORS, Grouping

# The search holds all pairs of symbol vectors: 17 million at this size.
MAX_DESIGN_VECTORS = 4096


class DigitalDesign(NamedTuple):
    """An unconstrained precoder."""

    f: tf.Tensor  # [..., num_tx_ant, num_streams]
    converged: tf.Tensor  # [...], false where the iterations ran out


@dataclasses.dataclass(frozen=True)
class Goal:
    """What a design is to maximise, checked."""

    num_streams: int
    objective: str = "gaussian"
    power: float = 1.0
    max_vectors: int = DEFAULT_MAX_VECTORS
    allocation: str = "equal"
    refine: bool = False

    def __post_init__(self) -> None:
        check_count("num_streams", self.num_streams)
        check_choice("objective", self.objective, OBJECTIVES)
        check_choice("allocation", self.allocation, ALLOCATIONS)
        check_positive("power", self.power)
        check_count("max_vectors", self.max_vectors, 2, MAX_DESIGN_VECTORS)

    @property
    def needs_alphabet(self) -> bool:
        return self.objective not in ("gaussian", "equal")

    @property
    def stacks(self) -> bool:
        """Whether streams may share a mode."""
        return self.objective in STACKING_OBJECTIVES and self.num_streams > 1

    @property
    def shares_power(self) -> bool:
        """Whether `power` is the mean over subcarriers, not that of each."""
        return self.allocation != "equal"

    @property
    def uses_alphabet(self) -> bool:
        return self.needs_alphabet or (self.shares_power and self.objective != "gaussian")


@in_aligned_parts
def digital_design(
    h: tf.Tensor, no: tf.Tensor, alphabet: Alphabet | None, goal: Goal
) -> DigitalDesign:
    """The optimum for `h` `[batch, Nr, Nt]` and `no` `[batch]`."""
    unit, snr = normalized(h, no, goal.power)
    modes = modes_at(unit, snr, goal.num_streams)
    p, converged = final_mixing(modes.gains, alphabet, goal)
    return DigitalDesign(math.sqrt(goal.power) * (modes.vectors @ p), converged)


def normalized(h: tf.Tensor, no: tf.Tensor, power: float) -> tuple[tf.Tensor, tf.Tensor]:
    """The same link with a channel of norm 1 and unit power: that channel and its SNR."""
    unit, norm = unit_norm(h)
    return unit, power * tf.square(norm * noise_scale(h, no))


def modes_at(unit: tf.Tensor, snr: tf.Tensor, count: int) -> Modes:
    """The leading modes, each with the SNR that it has at full power as its gain."""
    modes = leading_modes(unit, count)
    return modes._replace(gains=modes.gains * snr[:, None])


def mixing(
    snr: tf.Tensor,
    alphabet: Alphabet | None,
    goal: Goal,
    start: tf.Tensor | None = None,
    settled: tf.Tensor | None = None,
) -> Mixing:
    """P for modes of `snr` `[batch, Ns]`. A search takes `start` and `settled`."""
    if goal.stacks:
        assert alphabet is not None
        grouping = Grouping.within(goal.max_vectors, alphabet)
        return optimal_mixing(snr, alphabet, grouping, goal.objective, start, settled)
    if goal.needs_alphabet and goal.num_streams > 1:
        assert alphabet is not None
        shares = mercury_filling(snr, alphabet)
    else:
        shares = water_filling(snr if goal.objective == "gaussian" else tf.ones_like(snr))
    return Mixing(_diagonal(shares), tf.ones_like(snr[:, 0], tf.bool))


def final_mixing(
    snr: tf.Tensor, alphabet: Alphabet | None, goal: Goal, start: tf.Tensor | None = None
) -> Mixing:
    """Like `mixing`, and never worse than water-filling, equal power or, for QAM, mercury.

    The search maximises a stand-in for the rate. Where stacking has little to gain, as with the
    BICM rate or a large alphabet, that can end a few hundredths of a bit below them.
    """
    found = mixing(snr, alphabet, goal, start)
    if alphabet is None or not goal.stacks:
        return found
    grouping = Grouping.within(goal.max_vectors, alphabet)
    if goal.refine:
        found = refined(snr, found, alphabet, grouping, goal.objective)
    if goal.objective == "mi" and max(alphabet.bits) <= 2:
        return found
    plain = [water_filling(snr), water_filling(tf.ones_like(snr))]
    if alphabet.is_lattice:
        plain.append(mercury_filling(snr, alphabet))
    shares = tf.reshape(tf.stack(plain, 1), [-1, goal.num_streams])
    rates = _parallel_rate(shares * repeat(snr, len(plain)), alphabet, goal.objective)
    shares, plain_rate = best_of((shares, rates), -rates, len(plain), margin=1e-4)

    a = tf.cast(to_complex(tf.sqrt(snr))[..., None] * found.p, tf.complex128)

    def surely(a: tf.Tensor) -> tf.Tensor:
        estimate = by_groups(a, alphabet, grouping, Estimator(goal.objective), seed=None)
        return estimate.rate - estimate.std_error

    # Where both carry nearly all bits the rate cannot tell, and the search has more distance.
    is_better = (
        on_some(plain_rate < 0.99 * sum(alphabet.bits), surely, a, plain_rate + 1) > plain_rate
    )
    return found._replace(p=select(is_better, found.p, _diagonal(shares)))


def _diagonal(shares: tf.Tensor) -> tf.Tensor:
    return tf.linalg.diag(to_complex(tf.sqrt(shares)))


def _parallel_rate(snr: tf.Tensor, alphabet: Alphabet, kind: str) -> tf.Tensor:
    """The summed rate of streams that have a mode each."""
    exact = tf.cast(snr, tf.float64)
    if alphabet.is_lattice:
        rates = stream_curve(alphabet, kind)(exact)[0] / math.log(2)
    else:  # Its table would have to be made at every call.
        a, alone = to_complex(tf.sqrt(tf.reshape(exact, [-1, 1, 1]))), alphabet.of(slice(1))
        rates = by_groups(a, alone, Grouping((1,), False), Estimator(kind), seed=None).rate
    return tf.cast(tf.reduce_sum(tf.reshape(rates, [-1, snr.shape[-1]]), -1), snr.dtype)
