"""Every way from a layer to a design, on fixed channels, through the public interface alone.

`benchmarks/pipelines.py` writes the mean rates to `pinned_rates.json`, and compares times.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from sionna.phy import config
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import ResourceGrid

import sionna_hybrid as sh
from tests.reference import adjoint, complex_normal
from tests.wideband_channels import direct_response, multipath, offsets

SNR_DB = (-10, 0, 10)
MASK = (np.arange(16)[:, None] - 5 * np.arange(3)) % 16 < 8


@dataclasses.dataclass(frozen=True)
class Pipeline:
    """`run(layer, h, no)` is the call that is timed, and `rate(result, h, no)` gives its bits."""

    make: Callable
    channels: Callable
    run: Callable
    rate: Callable

    def inputs(self):
        """The same channels at each SNR, in one batch."""
        h = self.channels().astype(np.complex64)
        no = np.repeat(10 ** (-np.array(SNR_DB) / 10), len(h)).astype(np.float32)
        return np.concatenate([h] * len(SNR_DB)), no

    def rates(self):
        """`[SNRs, channels]`, with the same draws in every run."""
        h, no = self.inputs()
        result = self.run(self.make(), h, no)
        config.seed = 1
        return np.reshape(self.rate(result, h, no), [len(SNR_DB), len(h) // len(SNR_DB), -1]).mean(
            2
        )


def carrier(count=192, num_rx_ant=4):
    return multipath(count, 1, num_rx_ant, 16)[:, 0]


def band(count=48, num_subcarriers=8):
    return multipath(count, num_subcarriers, 4, 16)


def squinting(count=48):
    azimuth = np.random.default_rng(0).uniform(-1.2, 1.2, (count, 3))
    paths = direct_response((1, 32), azimuth, 0 * azimuth + np.pi / 2, 1e7 + 0 * azimuth, WIDE)
    return complex_normal(count, 1, 2, 3) @ adjoint(paths) * (32 / 3) ** 0.5


def slot(num_users, num_rx_ant, count=24, num_symbols=2, num_subcarriers=24):
    h = multipath(2 * count * num_users, num_subcarriers, num_rx_ant, 16)
    start, drift = h.reshape(2, count, num_users, 1, 1, num_subcarriers, num_rx_ant, 16)
    h = start + 0.05 * np.arange(num_symbols)[:, None, None, None] * drift
    losses = np.geomspace(1, 0.2, num_users)[:, None, None, None, None, None]
    return (h * losses).transpose(0, 1, 5, 2, 6, 3, 4)


def meter_options(bits, objective):
    return {"num_bits_per_symbol": bits, "kind": "bicm" if objective == "bicm" else "mi"}


def single(streams, chains, bits=None, objective=None, channels=carrier, **options):
    sizes = (streams, chains) if chains else (streams,)
    layer = sh.HybridPrecoder if chains else sh.DigitalPrecoder

    def rate(f, h, no):
        meter = sh.MutualInformation(**meter_options(bits, objective), num_samples=256)
        return meter(h @ f.numpy(), no)

    make = functools.partial(layer, *sizes, bits, objective, **options)
    return Pipeline(make, channels, lambda layer, h, no: layer.design(h, no).f, rate)


def wideband(*arguments, channels=band, **options):
    return single(*arguments, channels=channels, wideband=True, **options)


def combiner(chains, channels=carrier, **options):
    def rate(w, h, no):
        return sh.MutualInformation()(adjoint(w.numpy()) @ h, no)

    return Pipeline(
        functools.partial(sh.HybridCombiner, 2, chains, **options),
        lambda: adjoint(channels())[..., :2],
        lambda layer, h, no: layer.design(h, no).w,
        rate,
    )


def on_grid(layer, users, streams, antennas, run, *arguments, size=(24, 2, 24), **options):
    grid = ResourceGrid(*size[1:], 120e3, num_streams_per_tx=users * streams)
    management = StreamManagement(np.ones([users, 1], int), users * streams)
    kind = meter_options(options.get("num_bits_per_symbol"), options.get("objective"))

    def rate(h_eff, h, no):
        rates = sh.OFDMMutualInformation(grid, management, **kind)(h_eff, no).numpy()
        return rates.min(1) if options.get("allocation") == "max-min" else rates.sum(1)

    make = functools.partial(layer, grid, management, *arguments, **options)
    return Pipeline(make, lambda: slot(users, antennas, *size), run, rate)


def downlink(users, streams, antennas, chains, **options):
    def run(layer, h, no):
        return layer(np.zeros((1, 1, users * streams, *h.shape[5:]), h.dtype), h, no)[1]

    layer = sh.OFDMHybridPrecoder
    return on_grid(layer, users, streams, antennas, run, chains, True, power=1.0, **options)


def scheduled(chains, **options):
    def run(layer, h, no):
        is_on = (np.arange(4)[:, None, None] + np.arange(24) // 6 + np.zeros((2, 1))) % 4 < 2
        return layer(h, 0.5 * is_on[None, None].astype(np.float32), alpha=2 * no)

    return on_grid(sh.HybridPrecodedChannel, 4, 1, 1, run, chains, **options)


def uplink(chains, **options):
    grid, streams = ResourceGrid(2, 24, 120e3, num_tx=3), StreamManagement([[1] * 3], 1)

    def run(layer, h, no):
        return layer(h[:, :, :, 0, 0], h, no)[1]

    return Pipeline(
        functools.partial(sh.OFDMHybridCombiner, grid, streams, chains, **options),
        lambda: slot(3, 1).transpose(0, 3, 4, 1, 2, 5, 6),
        run,
        lambda h_eff, h, no: sh.OFDMMutualInformation(grid, streams)(h_eff, no),
    )


WIDE = offsets(8)
DELAYS = {"channels": squinting, "num_delays": 4, "frequencies": WIDE}
QPSK, DROPS = {"num_bits_per_symbol": 2}, {"size": (96, 1, 1)}
PIPELINES = {
    "digital": single(3, None),
    "digital bicm": single(3, None, 2, "bicm"),
    "digital refined": single(2, None, 2, refine=True, channels=lambda: carrier(16)),
    "hybrid": single(3, 3),
    "hybrid mi": single(3, 3, 2),
    "hybrid 16-QAM bicm": single(3, 4, 4, "bicm"),
    "hybrid mercury": single(3, 3, 4, "mercury"),
    "subarrays": single(2, 4, connectivity="partial"),
    "mask": single(2, 3, connectivity=MASK),
    "phase bits": single(3, 3, phase_bits=2),
    "subarrays, phase bits, mi": single(2, 4, 2, phase_bits=2, connectivity="partial"),
    "given phases": single(2, 4, 2, analog=sh.dft_codebook(16, 1)[:, ::4]),
    "pe-altmin as published": single(3, 3, 2, method="pe-altmin", refit_baseband=False),
    "omp": single(2, 4, method="omp"),
    "sohrabi-yu": single(3, 3, method="sohrabi-yu"),
    "mmse as published": single(2, 3, method="mmse", refit_baseband=False),
    "gradient-ascent": single(2, 2, 2, method="gradient-ascent", channels=lambda: carrier(48)),
    "band of one": wideband(3, 3, channels=lambda: carrier()[:, None]),
    "band": wideband(2, 3),
    "band mi": wideband(2, 3, 2),
    "band subarrays bicm": wideband(2, 4, 2, "bicm", connectivity="partial"),
    "band sum-rate": wideband(2, 3, allocation="sum-rate"),
    "band sum-rate mi": wideband(2, 3, 2, allocation="sum-rate"),
    "band mo-altmin as published": wideband(
        2, 2, 2, method="mo-altmin", refit_baseband=False, channels=lambda: band(16)
    ),
    "delays": wideband(2, 2, **DELAYS),
    "delays, phase bits, mi": wideband(2, 2, 2, phase_bits=3, **DELAYS),
    "combiner": combiner(2),
    "combiner phase bits": combiner(2, phase_bits=2),
    "band combiner": combiner(3, band, wideband=True),
    "delay combiner": combiner(2, wideband=True, **DELAYS),
    "slot rzf": downlink(1, 2, 4, 3),
    "slot bicm": downlink(1, 2, 2, 3, objective="bicm", **QPSK),
    "slot of one element": downlink(1, 3, 4, 3, objective="mi", **QPSK, **DROPS),
    "users rzf": downlink(4, 1, 1, 4),
    "users rzf QPSK": downlink(4, 1, 1, 4, objective="rzf", **QPSK),
    "users mi": downlink(2, 2, 2, 6, objective="mi", **QPSK),
    "users groups": downlink(2, 2, 3, 4, subcarriers_per_group=5, objective="gaussian"),
    "users subarrays": downlink(4, 1, 1, 4, connectivity="partial", phase_bits=3, **DROPS),
    "users sohrabi-yu": downlink(4, 1, 1, 4, method="sohrabi-yu"),
    "users wmmse": downlink(4, 1, 1, 16, objective="wmmse", **DROPS),
    "users sum-rate": downlink(4, 1, 1, 4, allocation="sum-rate"),
    "users max-min": downlink(4, 1, 1, 4, allocation="max-min", objective="rzf", **QPSK, **DROPS),
    "scheduled": scheduled(3),
    "uplink": uplink(4),
}
