"""`tf.distribute.MirroredStrategy` on two logical CPUs."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def found():
    script = Path(__file__).with_name("on_two_devices.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_replicas_draw_their_own_channels_and_bits(found):
    assert found["distinct channels"] == found["distinct blocks"] == 600


def test_designs_rates_and_error_rates_are_those_of_one_device(found):
    assert found["design differs by"] < 1e-6
    assert found["slot rates differ by"] < 1e-5
    mirrored, alone = found["bler"]
    assert 0.2 < alone < 0.8
    assert mirrored == pytest.approx(alone, abs=0.07)


def test_training_takes_the_same_steps(found):
    mirrored, alone = found["steps"]
    assert np.abs(alone).max() > 0.01
    np.testing.assert_allclose(mirrored, alone, atol=1e-5)


def test_a_cached_graph_is_not_tied_to_the_replica_that_traced_it(found):
    assert not found["devices in cached graphs"]
