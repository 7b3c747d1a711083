"""The paper's set-ups and the numbers that it prints. Schemes have the names of `compare`."""

from typing import NamedTuple

NUM_STREAMS = 4
NUM_TARGETS, NUM_CHANNELS = 500, 1000

ANTENNAS = (32, 48, 64, 80, 96)
# Seconds a target, at each of ANTENNAS.
TABLE_1 = {
    "bfgs": (0.014, 0.021, 0.034, 0.033, 0.149),
    "mo-altmin": (0.349, 0.696, 1.226, 1.924, 5.429),
    "hd-am": (0.008, 0.009, 0.014, 0.017, 0.022),
    "imd": (0.012, 0.013, 0.019, 0.020, 0.022),
}

WATER_FILLING, OPTIMUM = "digital:water-filling", "digital:mi"
TABLE_2_SNR_DB = (-35, -30, -25, -20, -15, -10, -5)
# Bits per channel use.
TABLE_2 = {
    WATER_FILLING: (0.0767, 0.2276, 0.6169, 1.4544, 3.0283, 5.5588, 9.2619),
    "bfgs:water-filling": (0.0763, 0.2265, 0.6141, 1.4515, 3.0175, 5.4993, 9.1137),
    "mo-altmin:water-filling": (0.0743, 0.2189, 0.6033, 1.4375, 2.9878, 5.4584, 9.0379),
    "hd-am:water-filling": (0.0696, 0.2080, 0.5685, 1.3614, 2.8641, 5.3070, 8.9276),
    "imd:water-filling": (0.0698, 0.2086, 0.5702, 1.3649, 2.8707, 5.3164, 8.9382),
}

# The paper's text gives no grid for its QPSK figures. This one runs from 1 of the 8 bits to all.
_QPSK_SNR_DB = (-30, -25, -20, -15, -10)
# They take most of the time.
SLOW_METHODS = ("bfgs", "mo-altmin")


class Setup(NamedTuple):
    """An experiment on channels. Each pair is a scheme and the reference that it is set against."""

    num_rx_ant: int
    num_tx_ant: int
    num_paths: int
    num_rf_chains: int
    num_bits_per_symbol: int | None
    snr_db: tuple[int, ...]
    schemes: tuple[str, ...]  # the benchmark first
    ratios: tuple[tuple[str, str], ...] = ()
    differences: tuple[tuple[str, str], ...] = ()
    gains: tuple[tuple[str, str], ...] = ()


def _finite_alphabet_designs_against(*references: str) -> tuple[tuple[str, str], ...]:
    return tuple((scheme, other) for other in references for scheme in ("hybrid:mi", "bfgs:mi"))


_MO_ALTMIN, _HD_AM, _ASCENT = "mo-altmin:water-filling", "hd-am:water-filling", "gradient-ascent:mi"

SETUPS = {
    "table2": Setup(
        num_rx_ant=4,
        num_tx_ant=72,
        num_paths=8,
        num_rf_chains=4,
        num_bits_per_symbol=None,
        snr_db=TABLE_2_SNR_DB,
        schemes=(WATER_FILLING, "hybrid:water-filling", *list(TABLE_2)[1:]),
        ratios=tuple(
            ("bfgs:water-filling", other) for other in (_MO_ALTMIN, _HD_AM, "imd:water-filling")
        ),
    ),
    "fig2": Setup(
        num_rx_ant=64,
        num_tx_ant=64,
        num_paths=6,
        num_rf_chains=4,
        num_bits_per_symbol=2,
        snr_db=_QPSK_SNR_DB,
        schemes=(OPTIMUM, "hybrid:mi", "bfgs:mi", WATER_FILLING, _MO_ALTMIN, _HD_AM, _ASCENT),
        differences=_finite_alphabet_designs_against(_ASCENT),
        gains=_finite_alphabet_designs_against(WATER_FILLING, _MO_ALTMIN, _HD_AM),
    ),
    "fig3": Setup(
        num_rx_ant=32,
        num_tx_ant=80,
        num_paths=8,
        num_rf_chains=6,
        num_bits_per_symbol=2,
        snr_db=_QPSK_SNR_DB,
        schemes=(OPTIMUM, "hybrid:mi", "bfgs:mi", WATER_FILLING, _MO_ALTMIN),
        gains=_finite_alphabet_designs_against(WATER_FILLING, _MO_ALTMIN),
    ),
}

TITLES = {
    "fig1": "Fig. 1",
    "table1": "Table I",
    "table2": "Table II",
    "fig2": "Fig. 2",
    "fig3": "Fig. 3",
}

CLAIMS = {
    "fig1": "bfgs has a clearly lower error than the three baselines at every Nt.",
    "table1": "bfgs takes much less time than mo-altmin. Ours are CPU times of whole batches, so "
    "compare the ratios only.",
    "table2": "at low SNR, bfgs has about 10 % more rate than hd-am and imd, and little more "
    "than mo-altmin.",
    "fig2": "bfgs comes close to the digital optimum, and gains about 0.2 bit over gradient "
    "ascent and about 3 dB over hd-am and mo-altmin.",
    "fig3": "bfgs reaches the digital optimum at every SNR, and gains 2 to 3 dB over mo-altmin.",
}
