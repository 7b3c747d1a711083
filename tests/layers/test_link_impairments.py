"""Links simulate impaired hardware, and their receivers and their adaptation count it."""

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy import config

import sionna_hybrid as sh
from tests.layers import impaired_links as checks
from tests.layers.impaired_links import GRID, ONE, UNIT
from tests.layers.ofdm.links import ber_by_user, on_slot, qpsk_ber
from tests.reference import complex_normal

BEAM = np.ones([1, 1, 4], np.complex64) / 2


def test_a_flat_link_sends_through_the_amplifier():
    checks.check_flat_clipper(sh)


def test_an_ofdm_link_has_the_ber_of_its_whitened_channel():
    checks.check_ofdm_clipper(sh)


@pytest.mark.parametrize("receiver_csi", ["ls", pytest.param("perfect", marks=pytest.mark.slow)])
def test_adaptation_on_a_grid_stops_at_what_the_distortion_allows(receiver_csi):
    checks.check_adaptation_to_a_clipper(sh, receiver_csi)


def test_flat_adaptation_does_too():
    rf = sh.Impairments(dac_bits=1)
    precoders = [sh.DigitalPrecoder(1, bits, "equal", impairments=rf) for bits in (2, 4)]
    result = sh.AdaptiveLink(np.ones([1, 1]), precoders, [0.26, 0.8])(8, 40.0)
    np.testing.assert_allclose(result.throughput, 1.6, atol=0.01)


def test_default_impairments_change_nothing():
    runs = []
    for rf in (None, sh.Impairments()):
        config.seed = 1
        runs.append(sh.HybridLink(BEAM, sh.DigitalPrecoder(1, impairments=rf), 2)(2, 0.0))
    np.testing.assert_array_equal(*runs)


class OwnDesign(sh.DigitalPrecoder):
    def design(self, h, no):
        f = tf.math.conj(tf.linalg.matrix_transpose(h))
        return type("Design", (), {"f": f, "f_rf": f})


@pytest.mark.parametrize("csi", [None, sh.CSI()])
def test_a_users_own_phase_shifters_have_their_loss(csi):
    options = {"impairments": sh.Impairments(loss_db=6.0)}
    custom = sh.CustomPrecoder(lambda h, no: (BEAM[0].T, np.ones([1, 1])), 1, **options)
    for precoder in custom, OwnDesign(1, **options):
        h_eff = sh.HybridLink(BEAM, precoder, 2, csi=csi).transmit(BEAM, 0.1).h_eff
        np.testing.assert_allclose(np.abs(h_eff), 10**-0.3, rtol=1e-4)


@pytest.mark.slow
def test_a_combiners_loss_costs_as_much_snr_on_both_links():
    rf, wanted = sh.Impairments(loss_db=3.0), qpsk_ber(10**-0.3 / 0.2)
    h = BEAM.swapaxes(1, 2).repeat(40, 0)
    flat = sh.HybridLink(
        h, sh.DigitalPrecoder(1), 2, combiner=sh.HybridCombiner(1, 1, impairments=rf)
    )
    b, b_hat, _ = flat.transmit(h, 0.2)
    assert np.mean(b != b_hat) == pytest.approx(wanted, rel=0.08)
    h, combiner = (
        on_slot(h[:1, :, None], GRID, 80),
        sh.OFDMHybridCombiner(GRID, ONE, 1, impairments=rf),
    )
    uplink = sh.OFDMHybridLink(h, None, 2, combiner=combiner, receiver_csi="perfect")
    assert ber_by_user(uplink.transmit(h, 0.2)) == pytest.approx(wanted, rel=0.08)


def test_a_combiners_own_call_is_refused_with_impairments():
    def own(base, *arguments):
        return type("Own", (base,), {"call": lambda self, y, h, no: (y, h)})(*arguments)

    flat = sh.DigitalPrecoder(1, impairments=sh.Impairments(dac_bits=8))
    with pytest.raises(ValueError, match="`combiner` has a `call` of its own"):
        sh.HybridLink(BEAM, flat, 2, combiner=own(sh.HybridCombiner, 1, 1))
    combiner = own(sh.OFDMHybridCombiner, GRID, ONE, 1)
    with pytest.raises(ValueError, match="`combiner` has a `call` of its own"):
        sh.OFDMHybridLink(UNIT, checks.clipped(sh), 2, combiner=combiner)


class Halving(sh.OFDMHybridPrecoder):
    def call(self, x, h, no):
        return tf.nest.map_structure(lambda part: part / 2, super().call(x, h, no))


def test_an_own_call_on_impaired_hardware_must_return_its_channel():
    def link(gives_channel):
        precoder = Halving(GRID, ONE, None, gives_channel, impairments=sh.Impairments(dac_bits=6))
        return sh.OFDMHybridLink(UNIT, precoder, 2, receiver_csi="perfect")

    result = link(True).transmit(UNIT.repeat(60, 0), 0.1)
    assert ber_by_user(result) == pytest.approx(qpsk_ber(0.25 / 0.1), rel=0.08)
    with pytest.raises(ValueError, match=r"`impairments`.*return_effective_channel"):
        link(False).transmit(UNIT, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("jit_compile", [False, True])
def test_an_impaired_link_runs_in_a_graph(jit_compile):
    link = sh.OFDMHybridLink(UNIT, checks.clipped(sh), 6)
    b, b_hat = tf.function(lambda: link(4, 60.0), jit_compile=jit_compile)()
    assert 0.05 < np.mean(b != b_hat) < 0.3


def test_a_numpy_function_with_csi_and_lossy_shifters_runs_in_a_graph():
    def matched(h, no):
        return np.exp(-1j * np.angle(h)).swapaxes(1, 2) / 2, np.ones([1, 1])

    rf, h = sh.Impairments(loss_db=3.0), complex_normal(3, 1, 4)
    precoder = sh.CustomPrecoder(matched, 1, framework="numpy", impairments=rf)
    link = sh.HybridLink(h, precoder, 2, csi=sh.CSI())
    h_eff = tf.function(lambda h: link.transmit(h, 0.1).h_eff)(tf.constant(h, tf.complex64))
    np.testing.assert_allclose(h_eff[:, 0], np.abs(h).sum(-1) / 2 * 10 ** (-3 / 20), 1e-4)
