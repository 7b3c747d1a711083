import numpy as np
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from sionna_hybrid.adapters.coding import interleaver, ldpc
from sionna_hybrid.calls.inputs import PRECISIONS

BITS = np.random.default_rng(0).integers(0, 2, (100, 504)).astype(np.float32)


def test_the_interleaver_is_that_of_sionnas_encoder():
    plain = LDPC5GEncoder(504, 1008)(BITS).numpy()
    sent = plain[:, np.argsort(interleaver(1008, (4, 4)))]
    np.testing.assert_array_equal(sent, LDPC5GEncoder(504, 1008, 4)(BITS))


def test_stopping_at_codewords_gives_the_decisions_of_sionnas_decoder():
    encoder, rng = LDPC5GEncoder(504, 1008), np.random.default_rng(1)
    snr = np.linspace(0.5, 1.2, 100)[:, None]
    llr = 4 * snr * (2 * encoder(BITS).numpy() - 1) + np.sqrt(8 * snr) * rng.normal(
        size=(100, 1008)
    )
    llr = llr.astype(np.float32)
    expected = LDPC5GDecoder(encoder)(llr).numpy()
    assert 10 < np.any(expected != BITS, -1).sum() < 60
    np.testing.assert_array_equal(ldpc(1008, 0.5, PRECISIONS["single"], True).decode(llr), expected)
