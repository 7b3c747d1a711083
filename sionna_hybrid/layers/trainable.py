"""One hybrid precoder for all channels, held as Keras weights."""

import math
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.calls.batch import Batch, multiply
from sionna_hybrid.calls.inputs import check_size
from sionna_hybrid.design.analog import at_power
from sionna_hybrid.hardware.network import Hardware
from sionna_hybrid.hardware.shifters import analog_matrix
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.layers.knowledge import with_estimate
from sionna_hybrid.numerics.checks import check_antenna_count, check_count, check_positive
from sionna_hybrid.numerics.linalg import unit_norm

# How far an entry of a starting F_RF may be from its modulus: room for a file's rounding.
_MODULUS_TOLERANCE = 1e-3
# The typical entry of the baseband weight. Adam moves all weights by like amounts, so large ones
# turn slowly. A faster baseband starves a chain before its phases have found a mode of their own.
_BASEBAND_SIZE = 16.0


class TrainedDesign(NamedTuple):
    """The precoder that the weights stand for."""

    f_rf: tf.Tensor  # [..., num_tx_ant, num_rf_chains]
    f_bb: tf.Tensor  # [..., num_rf_chains, num_streams]
    f: tf.Tensor  # [..., num_tx_ant, num_streams], f_rf @ f_bb


@register
class TrainableHybridPrecoder(Layer):
    """x_tx = F_RF F_BB x, with the phases and the baseband matrix as weights.

    Any values of the weights give a feasible precoder. They start at random, from
    `sionna.phy.config.seed`, or from a design with `start_from`.

    Args:
        num_tx_ant, num_streams, num_rf_chains: Ns ≤ Nrf ≤ Nt.
        power: ‖F_RF F_BB‖².
        phase_bits: the phases are rounded to this grid, and the gradient skips the rounding.
        connectivity: as in `factorize`.
        return_effective_channel: also return h_eff = h F_RF F_BB.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Weights: `phases [Nt, Nrf]` in radians, `[Nt, 1]` for subarrays, and `baseband [Nrf, Ns, 2]`,
    the real and imaginary parts of F_BB up to its scale.

    Call: `x [..., Ns]` or `[..., T, Ns]`, `h [..., Nr, Nt]`, `no` -> `x_tx`, with Nt for Ns, or
    `(x_tx, h_eff [..., Nr, Ns])`. The precoder depends on none of `h`, `no` and `h_hat`, so all
    are optional. Without `x`, as in `precoder(h=h)`, the result is `h_eff`, for `RateLoss`.
    """

    def __init__(
        self,
        num_tx_ant: int,
        num_streams: int,
        num_rf_chains: int,
        *,
        power: float = 1.0,
        phase_bits: int | None = None,
        connectivity: Any = "full",
        return_effective_channel: bool = False,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.num_tx_ant = check_antenna_count("num_tx_ant", num_tx_ant)
        self.num_streams = check_count("num_streams", num_streams)
        hardware = self._hardware = Hardware(num_rf_chains, phase_bits, connectivity)
        hardware.check_streams(self.num_streams)
        hardware.check_antennas(self.num_tx_ant)
        self.num_rf_chains = hardware.num_rf_chains
        self.power = check_positive("power", power)
        self.phase_bits = hardware.phase_bits
        self.connectivity = hardware.plain_connectivity()
        self.return_effective_channel = return_effective_channel

        shifters_per_ant = 1 if hardware.has_subarrays else hardware.num_rf_chains
        with tf.init_scope():
            phases = sionna.uniform(
                [self.num_tx_ant, shifters_per_ant], -math.pi, math.pi, tf.float32
            )
            self.phases = self._weight("phases", phases)
            mixing = sionna.complex_normal(
                [self.num_rf_chains, self.num_streams], precision="single"
            )
            # Orthonormal columns, so that no stream starts out weak.
            self.baseband = self._weight("baseband", _as_weight(tf.linalg.qr(mixing).q))

    def call(self, x: Any = None, h: Any = None, no: Any = None, *, h_hat: Any = None) -> Any:
        if h is not None:
            h = self.types.complex("h", h, "num_rx_ant, num_tx_ant")
            h, _ = with_estimate(h, h_hat, self.types)
        elif x is None or self.return_effective_channel:
            raise ValueError(
                "`h` is None, but the effective channel needs it. It is returned when `x` is None "
                "or `return_effective_channel` is set."
            )
        f = self.design(h, no).f
        if x is None:
            return h @ f
        x = self.types.complex("x", x, "num_streams")
        check_size("x", x, -1, self.num_streams, "`num_streams`")
        x_tx = multiply("x", x, "h", f)
        return (x_tx, h @ f) if self.return_effective_channel else x_tx

    @tf.autograph.experimental.do_not_convert
    def design(self, h: Any = None, no: Any = None) -> TrainedDesign:
        """`f_rf`, `f_bb` and `f`, differentiable in the weights, with the batch axes of `h`."""
        design = self._from_weights()
        if h is None:
            return TrainedDesign(*(matrix[0] for matrix in design))
        h = self.types.complex("h", h, "num_rx_ant, num_tx_ant")
        check_size("h", h, -1, self.num_tx_ant, "`num_tx_ant`")
        batch = Batch("h", h, 2)
        items = tf.shape(batch.finite("h", h, 2))[0]
        if no is not None:
            batch.noise(self.types.real("no", no))
        copies = (tf.broadcast_to(matrix, [items, *matrix.shape[1:]]) for matrix in design)
        return batch.restore(TrainedDesign(*copies))

    def start_from(self, design: Any) -> None:
        """Sets the weights to the `f_rf` and `f_bb` of one design or factorisation.

        The design must have this layer's connectivity. Its power and its phase bits may differ.
        """
        f_rf = self._one_matrix(design, "f_rf", (self.num_tx_ant, self.num_rf_chains))
        f_bb = self._one_matrix(design, "f_bb", (self.num_rf_chains, self.num_streams))
        moduli = self._hardware.moduli(self.num_tx_ant)
        if np.abs(np.abs(f_rf) - moduli).max() > _MODULUS_TOLERANCE * moduli.max():
            raise ValueError(
                f"`design.f_rf` does not fit `connectivity` "
                f"{self._hardware.connectivity_in_words}, whose connected entries have modulus "
                f"{moduli.max():.4g} at most, in columns of norm 1, and whose others are 0."
            )
        connected = np.where(moduli > 0, f_rf, 0)
        self.phases.assign(np.angle(connected.reshape(*self.phases.shape, -1).sum(-1)))
        self.baseband.assign(_as_weight(tf.constant(f_bb)))

    def _from_weights(self) -> TrainedDesign:
        """The design, as a batch of one."""
        f_rf = analog_matrix(self._hardware, tf.convert_to_tensor(self.phases))[None]
        parts = tf.convert_to_tensor(self.baseband)[None]
        unit, _ = unit_norm(tf.complex(parts[..., 0], parts[..., 1]))
        # `at_power` would replace weights that training has spoilt with a plausible matrix.
        is_sound = tf.reduce_all(tf.math.is_finite(parts))
        f_bb = tf.where(is_sound, at_power(f_rf, unit, self.power), tf.cast(math.nan, unit.dtype))
        return TrainedDesign(f_rf, f_bb, f_rf @ f_bb)

    def _weight(self, name: str, start: tf.Tensor) -> Any:
        return self.add_weight(
            shape=tuple(start.shape),
            initializer=lambda shape, dtype: tf.cast(start, dtype),
            name=name,
        )

    def _one_matrix(self, design: Any, name: str, shape: tuple[int, int]) -> np.ndarray:
        if not hasattr(design, name):
            raise ValueError(f"`design` must have `f_rf` and `f_bb`, but has no `{name}`.")
        matrix = self.types.complex(f"design.{name}", getattr(design, name)).numpy()
        if np.shape(matrix)[-2:] != shape or matrix.size != math.prod(shape):
            raise ValueError(
                f"`design.{name}` has shape {matrix.shape}, but must be one matrix of shape "
                f"{shape}: the design for a single channel."
            )
        if not np.isfinite(matrix).all():
            raise ValueError(f"`design.{name}` must be finite, but holds NaN or infinity.")
        return matrix.reshape(shape)


def _as_weight(f_bb: tf.Tensor) -> tf.Tensor:
    unit = unit_norm(f_bb)[0]
    size = _BASEBAND_SIZE * math.sqrt(math.prod(f_bb.shape))
    return size * tf.stack([tf.math.real(unit), tf.math.imag(unit)], -1)
