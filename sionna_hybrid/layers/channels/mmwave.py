"""The millimetre-wave channel model."""

import math
from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.installed import sionna
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.calls.inputs import as_batch_size
from sionna_hybrid.channel.multipath import multipath_channel, ray_angles
from sionna_hybrid.layers.base import Layer, register
from sionna_hybrid.numerics.checks import (
    check_antenna_count,
    check_carrier,
    check_count,
    check_distances,
    check_entries,
    check_frequencies,
    check_positive,
)


@register
class MmWaveChannel(Layer):
    """Draws sparse channels between two uniform arrays of half-wavelength spacing.

    h = √(Nr · Nt / L) Σ α a_r a_tᴴ over L = `num_paths` · `num_rays` rays, with α ~ CN(0, 1), so
    that each entry has mean energy 1. A path's azimuths are uniform on [0, 2π). Its zenith angle
    is uniform on [0, π) at a planar array, and π/2 at a linear one.

    Args:
        num_rx_ant, num_tx_ant: Nr and Nt.
        num_paths: the paths, each of which is a cluster if it has several rays.
        num_rays: the rays of a cluster.
        angular_spread_deg: the standard deviation, in degrees, of the rays' Laplacian angles
            around those of their cluster. A single ray has none.
        num_rx_rows, num_tx_rows: more than 1 makes that array planar, numbered row by row.
        return_paths: also return the gains, angles and array responses, cluster by cluster. Over a
            band or with `distances`, also the `delays`, `rx_distances` and `tx_distances`.
        carrier_frequency: in Hz. The spacing is half of its wavelength.
        frequencies: `[K]` offsets from the carrier in Hz. Each has array responses of its own.
        delay_spread: the standard deviation, in seconds, of the paths' exponential delays.
        distances: `(nearest, farthest)` in metres. A path's wavefronts are then spheres around a
            point at each end, at a uniform distance in that range from the array's first element.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Call: `batch_size` -> `h [batch_size, Nr, Nt]` or `[batch_size, K, Nr, Nt]`, or `(h, paths)`.
    """

    def __init__(
        self,
        num_rx_ant: int,
        num_tx_ant: int,
        num_paths: int,
        *,
        num_rays: int = 1,
        angular_spread_deg: float = 10.0,
        num_rx_rows: int = 1,
        num_tx_rows: int = 1,
        return_paths: bool = False,
        carrier_frequency: float | None = None,
        frequencies: Any = None,
        delay_spread: float = 0.0,
        distances: Any = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(precision, **kwargs)
        self.num_rx_ant = check_antenna_count("num_rx_ant", num_rx_ant)
        self.num_tx_ant = check_antenna_count("num_tx_ant", num_tx_ant)
        self.num_paths = check_count("num_paths", num_paths)
        self.num_rays = check_count("num_rays", num_rays)
        self.angular_spread_deg = check_positive("angular_spread_deg", angular_spread_deg, True)
        self.num_rx_rows = _checked_rows("rx", num_rx_rows, self.num_rx_ant)
        self.num_tx_rows = _checked_rows("tx", num_tx_rows, self.num_tx_ant)
        self.return_paths = return_paths
        self.frequencies = None if frequencies is None else check_frequencies(frequencies)
        self.delay_spread = check_positive("delay_spread", delay_spread, True)
        self.distances = None if distances is None else check_distances("distances", distances)
        self.carrier_frequency = None
        if any(x is not None for x in (carrier_frequency, frequencies, distances)):
            self.carrier_frequency = check_carrier(carrier_frequency, self.frequencies)
        if self.delay_spread and frequencies is None:
            raise ValueError(
                f"`delay_spread` is {delay_spread}, but delays show only over `frequencies`."
            )
        antennas = self.num_rx_ant, self.num_tx_ant
        channel = (1 if self.frequencies is None else self.frequencies.size, *antennas)
        responses = sum(antennas), self.num_paths * self.num_rays
        check_entries("one channel", *channel)
        check_entries("one channel's array responses", *responses)
        self._entries_each = max(math.prod(channel), math.prod(responses))

    def call(self, batch_size: Any) -> Any:
        size = as_batch_size(batch_size, self._entries_each)
        shape = [size, self.num_paths * self.num_rays]
        draws = {"gains": sionna.complex_normal(shape, precision=self.precision)}
        for name in ("aoa", "aod"):
            draws[name] = self._angles(size, 2 * math.pi)
        level = tf.fill(shape, tf.constant(math.pi / 2, self.types.rdtype))
        for name, num_rows in (("zoa", self.num_rx_rows), ("zod", self.num_tx_rows)):
            draws[name] = level if num_rows == 1 else self._angles(size, math.pi)
        if self.delay_spread:
            draws["delays"] = -self.delay_spread * tf.math.log1p(-self._by_path(size, 0, 1))
        if self.distances is not None:
            for name in ("rx_distances", "tx_distances"):
                draws[name] = self._by_path(size, *self.distances)
        h, paths = run_graph(
            multipath_channel,
            {"draws": draws},
            carrier=self.carrier_frequency,
            frequencies=None if self.frequencies is None else tf.constant(self.frequencies),
            rx_shape=(self.num_rx_rows, self.num_rx_ant // self.num_rx_rows),
            tx_shape=(self.num_tx_rows, self.num_tx_ant // self.num_tx_rows),
        )
        h = tf.reshape(h, [size, *h.shape[1:]])
        return (h, paths) if self.return_paths else h

    def _by_path(self, size: Any, low: float, high: float) -> tf.Tensor:
        """Uniform draws `[size, L]`, the same for the rays of a cluster."""
        each = sionna.uniform([size, self.num_paths], low, high, self.types.rdtype)
        return tf.repeat(each, self.num_rays, 1)

    def _angles(self, size: Any, limit: float) -> tf.Tensor:
        """One angle of each ray, `[size, L]`, for clusters that are uniform up to `limit`."""
        dtype = self.types.rdtype
        centres = sionna.uniform([size, self.num_paths], 0, limit, dtype)
        if self.num_rays == 1:
            return centres
        uniforms = sionna.uniform([size, self.num_paths, self.num_rays, 2], 0, 1, dtype)
        return ray_angles(centres, uniforms, math.radians(self.angular_spread_deg))


def _checked_rows(side: str, num_rows: int, num_ant: int) -> int:
    num_rows = check_count(f"num_{side}_rows", num_rows)
    if num_ant % num_rows:
        raise ValueError(
            f"`num_{side}_rows` is {num_rows}, but must divide `num_{side}_ant`, here {num_ant}."
        )
    return num_rows
