import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from sionna_hybrid import DigitalPrecoder, HybridLink
from sionna_hybrid.adapters.coding import code_size, interleaver, ldpc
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


def noisy_llr(sent, snr, seed=0):
    noise = np.random.default_rng(seed).normal(size=sent.shape)
    return (4 * snr * (2 * np.asarray(sent) - 1) + np.sqrt(8 * snr) * noise).astype(np.float32)


def test_every_size_in_the_documented_range_has_a_code_within_a_bit_of_its_rate():
    for coderate in (0.2, 0.21, 0.25, 0.26, 0.333, 1 / 3, 0.5, 0.9, 0.92):
        for n in range(int(np.ceil(12 / coderate)), int(8448 / coderate) + 1):
            k, count = code_size(n, coderate)
            assert abs(k - n * coderate) < 1 and 0.2 <= k / n <= 0.95
            # Only these rates and sizes are beyond both base graphs of 38.212.
            assert (count > 1) == (k / n < 1 / 3 and k > (3840 if k / n <= 0.25 else 3824))


@pytest.mark.parametrize(
    ("n", "coderate", "k"),
    [(1000, 0.19, 190), (1000, 0.96, 960), (22, 0.5, 11), (16898, 0.5, 8449)],
)
def test_a_size_outside_the_range_is_refused_with_its_information_bits(n, coderate, k):
    with pytest.raises(ValueError, match=f"gives {k} information bits"):
        ldpc(n, coderate, PRECISIONS["single"], True)


@pytest.mark.parametrize(
    ("n", "coderate"), [(4000, 0.2), pytest.param(25344, 1 / 3, marks=pytest.mark.slow)]
)
def test_a_code_that_sends_every_parity_bit_decodes_as_sionnas_whole_graph(n, coderate):
    code = ldpc(n, coderate, PRECISIONS["single"], True)
    encoder = LDPC5GEncoder(code.k, n)
    bits = np.random.default_rng(0).integers(0, 2, (4, code.k)).astype(np.float32)
    llr = noisy_llr(encoder(bits), coderate * np.array([[0.5], [0.5], [2], [2]]))
    expected = LDPC5GDecoder(encoder, prune_pcm=False)(llr).numpy()
    assert np.any(expected != bits, -1).tolist() == [True, True, False, False]
    np.testing.assert_array_equal(code.decode(llr), expected)


def test_rounding_does_not_take_a_short_block_past_the_highest_rate():
    code = ldpc(24, 0.92, PRECISIONS["single"], True)
    np.testing.assert_array_equal(code.encode(BITS[:, :22]), LDPC5GEncoder(22, 24)(BITS[:, :22]))


@pytest.mark.parametrize(
    ("n", "coderate", "count", "each"),
    [
        (16000, 0.25, 2, (2000, 8000)),
        pytest.param(38255, 0.2, 3, (2551, 12752), marks=pytest.mark.slow),
    ],
)
def test_a_long_block_of_low_rate_is_several_of_sionnas_codewords(n, coderate, count, each):
    code = ldpc(n, coderate, PRECISIONS["single"], True)
    bits = np.random.default_rng(0).integers(0, 2, (2, code.k)).astype(np.float32)
    sent, encoder = code.encode(bits).numpy(), LDPC5GEncoder(*each)
    assert sent.shape == (2, n)
    for turn in range(count):
        own, codeword = bits[:, turn::count], sent[:, turn::count]
        own = np.pad(own, [(0, 0), (0, each[0] - own.shape[1])])
        np.testing.assert_array_equal(codeword, encoder(own)[:, : codeword.shape[1]])
    llr = noisy_llr(sent, 2 * coderate)
    assert np.mean((llr > 0) != sent) > 0.1
    np.testing.assert_array_equal(code.decode(llr), bits)
    np.testing.assert_array_equal(llr + code.extrinsic(llr) > 0, sent)


@pytest.mark.slow
@pytest.mark.parametrize("jit_compile", [False, True])
def test_a_link_sends_several_codewords_a_block_in_a_graph(jit_compile):
    h, precoder = np.eye(2, dtype=np.complex64)[None], DigitalPrecoder(2, num_bits_per_symbol=2)
    link = HybridLink(h, precoder, coderate=0.25, block_length=16000, num_feedback_iter=1)
    run = tf.function(lambda ebno_db: link(2, ebno_db), jit_compile=jit_compile)
    for ebno_db, is_right in (3.0, True), (-2.0, False):
        b, b_hat = run(tf.constant(ebno_db))
        assert b.shape == (2, 4000) and np.array_equal(b, b_hat) == is_right
