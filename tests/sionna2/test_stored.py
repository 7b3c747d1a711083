"""The modules that release 0.2.0 saved open whole."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

from sionna_hybrid import torch as sht
from tests.stored import calls_0_2_0 as calls

STORED = Path(__file__).parents[1] / "stored" / "release_0_2_0"
OUTPUTS = np.load(STORED / "torch-outputs.npz")


@pytest.fixture(scope="module")
def modules():
    return torch.load(STORED / "modules.pt", weights_only=False)


def test_released_names_are_there():
    assert set(json.loads((STORED / "surface.json").read_text())["torch"]) <= set(sht.__all__)


@pytest.mark.parametrize("name", ["mask", "delays", "beam_sweep", "users"])
def test_a_precoder_opens_with_its_hardware(modules, name):
    calls.check_design(name, modules[name], OUTPUTS[name], torch.tensor)


def test_links_open_with_their_parts(modules):
    link, adaptive = modules["link"], modules["adaptive"]
    assert (link.coderate, link.combiner.num_rf_chains, modules["rate"].kind) == (0.5, 2, "bicm")
    assert torch.equal(*link(2, 30.0))
    choice = adaptive.transmit(torch.tensor(calls.H), 2.0).choice
    assert np.count_nonzero(choice.numpy() != OUTPUTS["choice"]) <= 1


def test_a_trained_precoder_opens_with_its_weights_and_has_gradients(modules):
    f = modules["trained"].design().f
    np.testing.assert_allclose(f.detach(), OUTPUTS["trained"], atol=1e-5)
    modules["rate"](torch.tensor(calls.H) @ f, 1.0).sum().backward()
    assert all(x.grad.abs().sum() > 0 for x in modules["trained"].parameters())


def test_a_state_dict_fits_modules_that_are_made_today():
    today = torch.nn.ModuleDict({name: x for name, (x, _) in calls.precoders(sht).items()})
    today["trained"] = sht.TrainableHybridPrecoder(8, 2, 2, connectivity=calls.MASK)
    today["adaptive"] = calls.adaptive_link(sht)
    today.load_state_dict(torch.load(STORED / "state_dict.pt"))
    np.testing.assert_allclose(today["trained"].design().f.detach(), OUTPUTS["trained"], atol=1e-5)
