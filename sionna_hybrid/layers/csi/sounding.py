"""What a precoder's baseband knows after a `BeamSweep`."""

from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.installed import sionna, users_code
from sionna_hybrid.csi.effective_channel import from_pilots, heard, in_noise
from sionna_hybrid.design.elements import picked
from sionna_hybrid.design.problem import Channel
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.numerics.batching import sizes
from sionna_hybrid.numerics.linalg import angles


def limits_baseband(analog: Any) -> bool:
    """Whether `analog` is a sweep that leaves the baseband less than the whole channel."""
    options = ("baseband_pilots", "rx_codebook")
    return hasattr(analog, "measure_users") and any(
        getattr(analog, name) is not None for name in options
    )


def check_sweep(
    sweep: Any, hardware: Hardware, is_band: bool, is_receiver: bool, objective: Any
) -> None:
    """Refuses a sweep that `limits_baseband` in a layer that it does not fit."""
    if is_receiver:
        raise ValueError(
            "`rx_codebook` and `baseband_pilots` are for a precoder's sweep. A combiner sweeps its "
            "own array with `codebook`, and takes a channel estimate as `h_hat`."
        )
    if callable(objective):
        raise ValueError(
            "Your own `objective` gets the whole channel, which the pilots of `analog` do not "
            "measure. Leave out its `baseband_pilots` and `rx_codebook`, or take `f_rf` and "
            "`h_hat` from the sweep's `measure`, and call `design(h_hat, no, f_rf=f_rf)`."
        )
    if sweep.num_beams != hardware.num_rf_chains:
        raise ValueError(
            f"`analog` sweeps for {sweep.num_beams} beams, but `num_rf_chains` is "
            f"{hardware.num_rf_chains}. Make the sweep's `num_beams` equal to it."
        )
    if sweep.wideband and not is_band:
        raise ValueError(
            "`analog` sweeps a band, but this layer's `wideband` is False. Give both the same "
            "`wideband`."
        )
    if sweep.baseband_pilots == 0 and not hardware.is_fully_connected:
        raise ValueError(
            "`baseband_pilots` is 0, but with this `connectivity` an RF chain sends only a part of "
            "a swept beam, and needs a pilot of its own. Give it 1 or more."
        )


def sounded(channel: Channel, is_ergodic: bool) -> tuple[tf.Tensor, tf.Tensor]:
    """A sweep's `h` and `no`. Pilots go out in the first symbol, or in every sample."""
    h = channel.h if is_ergodic else channel.h[:, :, :1]
    no = tf.reduce_mean(channel.no[:, :, : h.shape[2]], -1)
    return picked(h), picked(no + tf.zeros(h.shape[1:4], no.dtype))


def after_sweep(
    sweep: Any, channel: Channel, is_served: tf.Tensor, hardware: Hardware, is_ergodic: bool
) -> Channel:
    """`channel` with the swept phases as `f_rf`, and as `h` what the baseband knows behind them."""
    h, (heard_on, no) = channel.h, sounded(channel, is_ergodic)
    found = users_code(sweep.measure_users)(heard_on, no, is_served)
    beams, w_rf, swept = (tf.cast(x, h.dtype) for x in found)
    f_rf = analog_matrix(hardware, angles(beams))
    return channel._replace(h=known_channel(sweep, h, no, f_rf, w_rf, swept), f_rf=f_rf)


def known_channel(
    sweep: Any, h: tf.Tensor, no: tf.Tensor, f_rf: tf.Tensor, w_rf: tf.Tensor, swept: tf.Tensor
) -> tf.Tensor:
    """Of `h` `[batch, users, T, K, Nr, Nt]`, of which the sweep's own pilots showed `swept`.

    Pilots go out in the first symbol, and what they show holds for all T.
    """
    count, receive_beams = sweep.baseband_pilots, None if sweep.rx_codebook is None else w_rf
    if count is None:
        y = heard(picked(h) @ f_rf[:, None, None], receive_beams)
        return tf.reshape(from_pilots(y, f_rf, receive_beams), sizes(h))
    if count:
        y = h[:, :, 0] @ f_rf[:, None, None]
        precision = "double" if h.dtype == tf.complex128 else "single"
        noise = sionna.complex_normal(sizes(y), precision=precision)
        pilots = in_noise(y, noise, no / (count * sweep.pilot_power))
        swept = from_pilots(heard(pilots, receive_beams), f_rf, receive_beams)
    return tf.tile(swept[:, :, None], [1, 1, h.shape[2], 1, 1, 1])
