"""Coded OFDM links from Sionna's blocks, fully digital and with a hybrid base station.

python benchmarks/ofdm_links.py cdl graph
python benchmarks/ofdm_links.py umi xla --precoders 4
python benchmarks/ofdm_links.py uplink graph
"""

import argparse
import time

import numpy as np
import tensorflow as tf
from sionna.phy import Block, channel, config, mapping, ofdm
from sionna.phy.channel import tr38901
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mimo import StreamManagement
from sionna.phy.utils import sim_ber

import sionna_hybrid as sh

CARRIER = 28e9
NUM_BITS = 4
CODERATE = 0.5


def panel(rows, columns, polarization, pattern):
    kind = "cross" if polarization == "dual" else "V"
    return tr38901.PanelArray(rows, columns, polarization, kind, pattern, CARRIER)


class Link(Block):
    """64 antennas. "cdl": two streams to one user. "umi": a stream to each of four users.

    "uplink": a stream from each of those four.
    """

    def __init__(self, scenario, num_rf_chains, **options):
        super().__init__()
        self.scenario = scenario
        num_users, num_streams = (1, 2) if scenario == "cdl" else (4, 4)
        streams = StreamManagement(np.ones([num_users, 1], int), num_streams)
        if scenario == "uplink":
            streams = StreamManagement(np.ones([1, num_users], int), 1)
        self.grid = ofdm.ResourceGrid(
            num_ofdm_symbols=14,
            fft_size=76,
            subcarrier_spacing=120e3,
            num_tx=int(streams.num_tx),
            num_streams_per_tx=streams.num_streams_per_tx,
            cyclic_prefix_length=6,
            num_guard_carriers=(5, 6),
            dc_null=True,
            pilot_pattern="kronecker",
            pilot_ofdm_symbol_indices=[2, 11],
        )
        station = panel(4, 8, "dual", "38.901")
        if scenario == "cdl":
            user = panel(1, 1, "dual", "omni")
            self.model = tr38901.CDL("B", 100e-9, CARRIER, user, station, "downlink", min_speed=1)
        else:
            user = panel(1, 1, "single", "omni")
            direction = "uplink" if scenario == "uplink" else "downlink"
            self.model = tr38901.UMi(
                CARRIER, "low", user, station, direction, False, enable_shadow_fading=False
            )
        self.channel = channel.GenerateOFDMChannel(self.model, self.grid, normalize_channel=True)

        self.precoder, self.combiner = lambda x, h, no: x, lambda y, h, no: (y, h)
        if scenario == "uplink":
            if num_rf_chains is not None:
                self.combiner = sh.OFDMHybridCombiner(self.grid, streams, num_rf_chains, **options)
        elif num_rf_chains is None:
            self.precoder = ofdm.RZFPrecoder(self.grid, streams)
        else:
            self.precoder = sh.OFDMHybridPrecoder(self.grid, streams, num_rf_chains, **options)

        n = int(self.grid.num_data_symbols) * NUM_BITS
        self.encoder = LDPC5GEncoder(int(n * CODERATE), n)
        self.decoder = LDPC5GDecoder(self.encoder, num_iter=10)
        self.source = mapping.BinarySource()
        self.mapper = mapping.Mapper("qam", NUM_BITS)
        self.demapper = mapping.Demapper("app", "qam", NUM_BITS)
        self.grid_mapper = ofdm.ResourceGridMapper(self.grid)
        self.apply_channel = channel.ApplyOFDMChannel()
        self.estimator = ofdm.LSChannelEstimator(self.grid, interpolation_type="lin")
        self.without_nulled = ofdm.RemoveNulledSubcarriers(self.grid)
        self.equalizer = ofdm.LMMSEEqualizer(self.grid, streams)

    def drop_users(self, batch_size):
        if self.scenario != "cdl":
            topology = channel.gen_single_sector_topology(batch_size, 4, "umi", max_ut_velocity=1)
            self.model.set_topology(*topology)

    def call(self, batch_size, ebno_db):
        """Eb/N0 counts the data of one stream, between one pair of antennas."""
        no = 10 ** (-ebno_db / 10) / (NUM_BITS * CODERATE)
        bits = self.source(
            [batch_size, self.grid.num_tx, self.grid.num_streams_per_tx, self.encoder.k]
        )
        x = self.grid_mapper(self.mapper(self.encoder(bits)))
        h = self.channel(batch_size)
        y = self.apply_channel(self.precoder(x, h, no), h, no)
        y, h = self.combiner(y, h, no)
        # The combiner is given the true channel, so the digital receiver gets it too.
        known = (
            (self.without_nulled(h), 0.0) if self.scenario == "uplink" else self.estimator(y, no)
        )
        x_hat, no_eff = self.equalizer(y, *known, no)
        return bits, self.decoder(self.demapper(x_hat, no_eff))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", choices=["cdl", "umi", "uplink"])
    parser.add_argument("mode", choices=["graph", "xla"])
    parser.add_argument("--precoders", nargs="+", default=["sionna", "64", "8", "4"], help="chains")
    parser.add_argument("--ebno", nargs="+", type=float, default=[-12.0, -9.0, -6.0])
    parser.add_argument("--batch-size", type=int, default=8)
    parser.add_argument("--batches", type=int, default=2)
    args = parser.parse_args()
    config.seed = 1
    print(f"BER at Eb/N0 = {args.ebno} dB")
    for name in args.precoders:
        link = Link(args.scenario, None if name == "sionna" else int(name))
        # All precoders meet the same users, channels, bits and noise.
        config.tf_rng.reset_from_seed(1)
        link.drop_users(args.batch_size)
        start = time.perf_counter()
        ber, _ = sim_ber(
            link,
            tf.constant(args.ebno),
            args.batch_size,
            args.batches,
            early_stop=False,
            graph_mode=args.mode,
            verbose=False,
        )
        rates = " ".join(f"{value:.3e}" for value in ber.numpy())
        print(f"{name:>6}: {rates}  ({time.perf_counter() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
