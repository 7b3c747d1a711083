"""What a module keeps, where it keeps it, and which processes can use it."""

import copy
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
import torch
from sionna.phy import config
from sionna.phy.channel.tr38901 import CDL, PanelArray
from torch.utils.data import DataLoader

from sionna_hybrid import startup
from sionna_hybrid import torch as sht
from tests.reference import complex_normal

H = torch.tensor(complex_normal(3, 2, 4), dtype=torch.complex64)


def cdl():
    panels = [PanelArray(1, size, "single", "V", "omni", 28e9) for size in (2, 4)]
    return CDL("C", 30e-9, 28e9, *panels, "downlink")


def restored(module):
    stored = io.BytesIO()
    torch.save(module, stored)
    stored.seek(0)
    return torch.load(stored, weights_only=False)


def seeded(module, *inputs):
    config.seed = 2
    return module(*inputs)


@pytest.mark.parametrize("convert", [np.array, torch.tensor])
@pytest.mark.parametrize(
    ("name", "value", "make"),
    [
        (
            "connectivity",
            np.eye(2, dtype=bool)[[0, 0, 1, 1]],
            lambda x: sht.TrainableHybridPrecoder(4, 1, 2, connectivity=x),
        ),
        ("analog", complex_normal(4, 2), lambda x: sht.HybridPrecoder(1, 2, analog=x)),
        ("codebook", complex_normal(4, 3), lambda x: sht.BeamSweep(x, 2)),
        ("frequencies", np.array([0, 1e7]), lambda x: sht.SionnaChannel(cdl(), frequencies=x)),
    ],
)
def test_changing_an_array_afterwards_changes_no_module_and_no_copy(name, value, make, convert):
    given = convert(value)
    module = make(given)
    np.asarray(given)[:] = value[::-1]
    if isinstance(shown := getattr(module, name), np.ndarray):
        shown[:] = value[::-1]
    for own in (module, copy.deepcopy(module), restored(module)):
        np.testing.assert_array_equal(getattr(own, name), value)


def test_a_copy_of_a_link_draws_from_the_channels_that_it_was_given():
    h = H.clone()
    link = sht.HybridLink(h, sht.TrainableHybridPrecoder(4, 1, 1), 2, block_length=64)
    h.zero_()
    assert torch.equal(*seeded(copy.deepcopy(link), 4, 60.0))


@pytest.mark.parametrize("is_link", [False, True])
def test_a_sionna_model_inside_a_module_works_after_a_move(is_link, lazy_device):
    module, inputs = sht.SionnaChannel(cdl()), (3,)
    if is_link:
        module, inputs = sht.HybridLink(cdl(), sht.DigitalPrecoder(1), 2, block_length=8), (3, 0.0)
    expected = seeded(module, *inputs)[-1]
    torch.nn.Sequential(module).to(lazy_device)
    found = seeded(module, *inputs)[-1]
    assert {found.device.type, getattr(module, "precoder", module).device.type} == {lazy_device}
    torch.testing.assert_close(found.cpu(), expected)


def test_a_fork_works_or_says_to_spawn():
    subprocess.run([sys.executable, "-m", "tests.forks"], cwd=Path(__file__).parents[2], check=True)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_data_loader_says_to_spawn_its_workers_and_then_works():
    channel = sht.MmWaveChannel(2, 4, 3)
    channel(1)

    def load(context, draw=channel):
        options = {"num_workers": 1, "timeout": 120, "multiprocessing_context": context}
        return next(iter(DataLoader([5], None, collate_fn=draw, **options)))

    assert load("fork", torch.zeros).shape == (5,)
    with pytest.raises(RuntimeError, match='multiprocessing_context="spawn"'):
        load("fork")
    assert load("spawn").shape == (5, 2, 4)


@pytest.mark.parametrize(("value", "expected"), [("", [([], "GPU")]), ("1", [])])
def test_tensorflow_gets_no_gpu_unless_asked(monkeypatch, value, expected):
    calls = []
    monkeypatch.setattr(tf.config, "set_visible_devices", lambda *given: calls.append(given))
    monkeypatch.setenv("SIONNA_HYBRID_GPU", value)
    monkeypatch.delenv("TF_FORCE_GPU_ALLOW_GROWTH", raising=False)
    startup.load_libraries()
    assert calls == expected
    assert os.environ["TF_FORCE_GPU_ALLOW_GROWTH"] == "true"
