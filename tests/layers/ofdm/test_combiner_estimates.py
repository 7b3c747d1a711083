"""Combiners that are designed for another channel than the one that they combine."""

import warnings

import numpy as np
import pytest
import tensorflow as tf

import sionna_hybrid as sh
from tests.layers.ofdm import links
from tests.layers.ofdm.links import on_slot, rayleigh, setting
from tests.reference import adjoint

GRID, STREAMS = setting([[1, 1]])
PORTS, Y = on_slot(rayleigh(1, 4, 2, 2), GRID), rayleigh(1, 1, 4, 4, 15)


@pytest.mark.slow
def test_sionnas_pusch_receiver_works_behind_a_combiner_that_knows_the_layers():
    links.check_pusch_recipe(sh, tf.constant)


@pytest.mark.parametrize("chains", [4, None])
def test_enough_chains_for_all_ports_need_no_warning(chains):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        sh.OFDMHybridCombiner(GRID, STREAMS, chains)(Y, PORTS, 1.0)


def test_a_flat_combiner_applies_the_estimates_design_to_the_true_channel():
    combiner, h, y = sh.HybridCombiner(1, 1), rayleigh(3, 4, 2), rayleigh(3, 4)
    h_hat = np.exp(1j * np.arange(12)).reshape(3, 4, 1)
    z, seen = combiner(y, h, 1.0, h_hat=h_hat)
    np.testing.assert_allclose(np.abs(seen), np.abs(adjoint(h_hat) @ h) / 2, atol=1e-4)
    np.testing.assert_allclose(
        np.abs(z), np.abs(adjoint(h_hat) @ y[..., None])[:, 0] / 2, atol=1e-4
    )


def test_a_bad_estimate_or_a_bad_channel_beside_it_is_refused_by_name():
    flat, h = sh.HybridCombiner(1, 1), rayleigh(3, 4, 1)
    on_grid, layers = sh.OFDMHybridCombiner(GRID, STREAMS, 2), PORTS[:, :, :, :, :1]
    for call, name in [
        (lambda: flat(h[..., 0], h, 1.0, h_hat=h[:, :3]), "`h_hat`"),
        (lambda: flat(h[..., 0], h, 1.0, h_hat=h * np.nan), "`h_hat`"),
        (lambda: flat(h[..., 0], h * np.nan, 1.0, h_hat=h), "`h_eff`"),
        (lambda: on_grid(Y, PORTS, 1.0, h_hat=layers[:, :, :3]), "`h_hat`"),
        (lambda: on_grid(Y, PORTS, 1.0, h_hat=layers * np.nan), "`h_hat`"),
        (lambda: on_grid(Y, PORTS * np.nan, 1.0, h_hat=layers), "`h`"),
    ]:
        with pytest.raises(ValueError, match=name):
            call()
