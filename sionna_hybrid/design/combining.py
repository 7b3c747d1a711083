"""A hybrid combiner: phase shifters, then a baseband matrix that makes the noise white again."""

from typing import NamedTuple

import tensorflow as tf

from sionna_hybrid.design.analog import whitening
from sionna_hybrid.design.band import Band
from sionna_hybrid.design.elements import listed, over_noise, samples
from sionna_hybrid.design.mode_rates import fixed_shares_rate
from sionna_hybrid.design.objectives.mi import modes_at, normalized
from sionna_hybrid.design.phases import shared_analog
from sionna_hybrid.design.slot import analog_for_streams
from sionna_hybrid.factorization.dispatch import factorize
from sionna_hybrid.hardware.delays import frequencies_for
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.bands import behind, merged, split, times_each
from sionna_hybrid.numerics.linalg import scaled, to_complex
from sionna_hybrid.numerics.modes import Modes, leading_modes
from sionna_hybrid.numerics.parts import in_aligned_parts


class CombinerDesign(NamedTuple):
    """A hybrid combiner, applied as wᴴ y, and how its solver ended."""

    w_rf: tf.Tensor  # [..., num_rx_ant, num_rf_chains]
    w_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    w: tf.Tensor  # [..., num_rx_ant, num_streams], w_rf @ w_bb, with orthonormal columns
    iterations: tf.Tensor  # [...]
    converged: tf.Tensor  # [...]


class DelayedCombinerDesign(NamedTuple):
    """A `CombinerDesign` behind delay lines, and the settings that make its `w_rf`."""

    w_rf: tf.Tensor  # [..., K, num_rx_ant, num_rf_chains]
    w_bb: tf.Tensor
    w: tf.Tensor
    iterations: tf.Tensor
    converged: tf.Tensor
    phases: tf.Tensor  # [..., num_rx_ant, num_rf_chains], those of w_rf at the carrier
    delays: tf.Tensor  # [..., num_delays, num_rf_chains], in seconds


@in_aligned_parts
def combiner_design(
    h_eff: tf.Tensor, no: tf.Tensor, hardware: Hardware, solver: Solver
) -> CombinerDesign:
    """The design for `h_eff` `[batch, Nr, Ns]` and `no` `[batch]`."""
    if solver.climbs_on(hardware):
        band = wideband_combiner_design(h_eff[:, None], no[:, None], hardware, solver)
        return band._replace(w_rf=band.w_rf[:, 0], w_bb=band.w_bb[:, 0], w=band.w[:, 0])
    num_streams = h_eff.shape[-1]
    unit, snr = normalized(h_eff, no, 1.0)
    modes = modes_at(tf.linalg.adjoint(unit), snr, hardware.num_rf_chains)
    target = _target(modes, num_streams)
    fitted = factorize(target, hardware, solver, basis=modes.vectors)
    whiten = whitening(fitted.f_rf)
    w_bb = whiten @ _signal_space(tf.matmul(unit, fitted.f_rf @ whiten, adjoint_a=True))
    return CombinerDesign(
        fitted.f_rf, w_bb, fitted.f_rf @ w_bb, fitted.iterations, fitted.converged
    )


@in_aligned_parts
def wideband_combiner_design(
    h_eff: tf.Tensor, no: tf.Tensor, hardware: Hardware, solver: Solver
) -> CombinerDesign:
    """The design for `h_eff` `[batch, K, Nr, Ns]` and `no` `[batch, K]`, with one analog part."""
    hardware = _receiving(hardware)
    count, num_streams = h_eff.shape[1], h_eff.shape[-1]
    unit, snr = normalized(tf.linalg.adjoint(merged(h_eff)), merged(no), 1.0)
    target = _target(modes_at(unit, snr, num_streams), num_streams)
    a = split(scaled(unit, tf.sqrt(snr)), count)
    # Every stream arrives with its own unit of power.
    band = Band(a, tf.ones_like(tf.math.real(a[..., 0])), frequencies_for(hardware, a))
    analog = shared_analog(a, band, split(target, count), hardware, solver, fixed_shares_rate)
    heard = merged(behind(split(unit, count), analog.beams))
    w_bb = times_each(analog.whiten, split(_signal_space(heard), count))
    w = times_each(analog.f_rf, w_bb)
    design = CombinerDesign(analog.over_band, w_bb, w, analog.iterations, analog.converged)
    return analog.reported(design, DelayedCombinerDesign, hardware)


@in_aligned_parts
def slot_combiner_design(
    h: tf.Tensor, no: tf.Tensor, is_wanted: tf.Tensor, hardware: Hardware, solver: Solver
) -> CombinerDesign:
    """One design, with Nrf outputs, for `h` `[batch, T, K, Nr, streams]` and `no` `[batch]`.

    It is for an LMMSE receiver of the streams that `is_wanted` `[batch, streams]` marks with 1.
    Behind delay lines its matrices have an axis K after the batch.
    """
    a = over_noise(tf.linalg.adjoint(h)[:, None], no[:, None, None, None, None])
    hardware, chosen = _receiving(hardware), samples(*h.shape[1:3])
    rows = listed(a, chosen)
    weights = tf.tile(is_wanted[:, None], [1, rows.shape[1], 1])
    wanted = rows * to_complex(weights)[..., None]
    band = Band(rows, weights, frequencies_for(hardware, a, chosen % h.shape[2]))
    analog, _ = analog_for_streams(wanted, band, hardware, solver)
    ending = analog.iterations, analog.converged
    design = CombinerDesign(analog.f_rf, analog.whiten, analog.beams, *ending)
    return analog.reported(design, DelayedCombinerDesign, hardware)


def _receiving(hardware: Hardware) -> Hardware:
    """The signal passes through wᴴ, so a delay turns w the other way."""
    return hardware.at([-offset for offset in hardware.frequencies or ()])


def _target(modes: Modes, num_streams: int) -> tf.Tensor:
    # Losing a small share of a mode costs that share times snr / (1 + snr) nats.
    weights = to_complex(tf.sqrt(modes.gains / (1 + modes.gains)))
    return (modes.vectors * weights[:, None])[..., :num_streams]


def _signal_space(heard: tf.Tensor) -> tf.Tensor:
    """Behind orthonormal beams, these Ns dimensions hold all that the chains have received."""
    return leading_modes(heard, heard.shape[-2]).vectors
