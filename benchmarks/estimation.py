"""Coded OFDM with a perfect and an estimated channel: the figures of docs/ofdm.md.

CDL-B from 32 to 4 antennas, eight chains, four QPSK streams and one codeword across them.
Usage: python benchmarks/estimation.py [slots]
"""

import sys

import numpy as np
import tensorflow as tf
from sionna.phy import channel, config, mapping, ofdm
from sionna.phy.channel import tr38901
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mimo import StreamManagement

import sionna_hybrid as sh

SUBCARRIERS, SPACING, CARRIER, PIECE = 16, 120e3, 28e9, 48
GRID = ofdm.ResourceGrid(
    14, SUBCARRIERS, SPACING, 1, 4, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
)
STREAMS = StreamManagement([[1]], 4)
BITS = 8 * int(GRID.num_data_symbols)
SNR_DB = np.arange(-13.0, -2.5)
SCHEMES = {
    "rzf, LMMSE": {"objective": "rzf"},
    "bicm, ML": {"objective": "bicm"},
    "bicm with estimation_error=0, ML": {"objective": "bicm", "estimation_error": 0},
    "bicm with estimation_error=1, ML": {"objective": "bicm", "estimation_error": 1},
}


def channels(count):
    station = tr38901.PanelArray(4, 4, "dual", "cross", "38.901", CARRIER)
    user = tr38901.PanelArray(1, 2, "dual", "cross", "omni", CARRIER)
    model = tr38901.CDL("B", 30e-9, CARRIER, user, station, "downlink")
    frequencies = channel.subcarrier_frequencies(SUBCARRIERS, SPACING)
    return channel.cir_to_ofdm_channel(frequencies, *model(count, 1, 1.0), normalize=True)


def make_link(coderate, is_linear, is_estimated):
    encoder = LDPC5GEncoder(int(BITS * coderate), BITS)
    decoder, mapper = LDPC5GDecoder(encoder), mapping.Mapper("qam", 2)
    to_grid, apply = ofdm.ResourceGridMapper(GRID), channel.ApplyOFDMChannel()
    estimator = ofdm.LSChannelEstimator(GRID)
    if is_linear:
        detector = ofdm.LinearDetector("lmmse", "bit", "app", GRID, STREAMS, "qam", 2)
    else:
        # The LLRs of Sionna's MaximumLikelihoodDetector, in less time. Its noise here is white.
        exact = sh.StreamDetector(4, 2)

        def per_element(y, h, s):
            llr = exact(y, h, tf.math.real(s[..., 0, 0]))
            return tf.reshape(llr, [*y.shape[:-1], 4, 2])

        detector = ofdm.OFDMDetector(per_element, "bit", GRID, STREAMS)

    @tf.function
    def lost(h_eff, no):
        bits = mapping.BinarySource()([PIECE, encoder.k])
        x = tf.transpose(tf.reshape(mapper(encoder(bits)), [PIECE, 1, -1, 4]), [0, 1, 3, 2])
        h_eff = tf.tile(h_eff, [1, 1, 1, 1, 1, 14, 1])
        y = apply(to_grid(x), h_eff, no)
        llr = detector(y, *(estimator(y, no) if is_estimated else (h_eff, 0.0)), no)
        llr = tf.transpose(tf.reshape(llr, [PIECE, 4, -1, 2]), [0, 2, 1, 3])
        return tf.reduce_any(decoder(tf.reshape(llr, [PIECE, BITS])) != bits, -1)

    return lost


def needed_snr(bler):
    """Where curves `[..., SNR]` last fall through 0.1, by their logarithms."""
    last = bler.shape[-1] - 1 - np.argmax(bler[..., ::-1] > 0.1, -1)[..., None]
    above, below = (np.log(np.take_along_axis(bler, last + i, -1) + 2e-3) for i in (0, 1))
    return (SNR_DB[last] + (above - np.log(0.102)) / (above - below))[..., 0]


def main(count):
    config.seed = 1
    pieces = [channels(PIECE) for _ in range(count // PIECE)]
    cases = [(rate, is_estimated) for is_estimated in (True, False) for rate in (0.5, 0.75)]
    links = {(*case, x): make_link(case[0], x, case[1]) for case in cases for x in (True, False)}
    x, errors = np.zeros([1, 1, 4, 1, SUBCARRIERS]), {}
    for name, options in SCHEMES.items():
        precoder = sh.OFDMHybridPrecoder(GRID, STREAMS, 8, True, num_bits_per_symbol=2, **options)
        lost = {case: np.zeros([len(pieces) * PIECE, len(SNR_DB)]) for case in cases}
        for point, no in enumerate(tf.constant(10 ** (-SNR_DB / 10), tf.float32)):
            # A curve is followed until it is well below 0.1.
            running = [
                case for case in cases if not point or lost[case][:, point - 1].mean() > 0.03
            ]
            for index, h in enumerate(pieces if running else []):
                h_eff = precoder(x, h, no)[1]
                for case in running:
                    config.seed = 100 * point + index  # All schemes meet the same bits and noise.
                    link = links[*case, name.endswith("LMMSE")]
                    lost[case][index * PIECE : (index + 1) * PIECE, point] = link(h_eff, no)
        errors[name] = lost

    count = len(pieces) * PIECE
    draws = np.random.default_rng(0).multinomial(count, [1 / count] * count, 1000)
    weights = np.vstack([np.ones(count), draws]) / count
    for case in cases:
        needs = {name: needed_snr(weights @ lost[case]) for name, lost in errors.items()}
        rival = needs.pop("rzf, LMMSE")
        print(f"Rate {case[0]}, {'LS' if case[1] else 'perfect'}: rzf needs {rival[0]:.2f} dB")
        for name, need in needs.items():
            low, high = np.percentile((rival - need)[1:], [2.5, 97.5])
            print(f"  {name}: saves {rival[0] - need[0]:.2f} dB ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 192)
