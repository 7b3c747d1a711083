import importlib
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest


def import_error(folder, **environment):
    """What `import sionna_hybrid` ends with, when `folder` comes first on the path."""
    environment = {**os.environ, "PYTHONPATH": str(folder), **environment}
    command = [sys.executable, "-c", "import sionna_hybrid"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    return result.stderr.splitlines()[-1]


def test_beside_an_unknown_sionna_the_import_says_what_it_needs(tmp_path):
    (tmp_path / "sionna").mkdir()
    (tmp_path / "sionna/__init__.py").write_text('import torch\n__version__ = "3.0.1"\n')
    assert "needs Sionna 1.2 or 2, and found Sionna 3.0.1" in import_error(tmp_path)


def test_under_sionna_1_the_torch_modules_point_to_the_layers():
    with pytest.raises(ImportError, match=r"needs Sionna 2.*sionna_hybrid.HybridPrecoder"):
        importlib.import_module("sionna_hybrid.torch")


def test_the_distribution_for_sionna_2_asks_for_all_the_same_but_sionna():
    root = Path(__file__).parents[1]
    first, second = (
        tomllib.loads((folder / "pyproject.toml").read_text("utf-8"))["project"]
        for folder in (root, root / "sionna2")
    )
    wanted = [x for x in first["dependencies"] if "sionna" not in x]
    assert second["dependencies"] == [x.replace("h5py>=3.11", "h5py>=3.15.1") for x in wanted]
    assert (second["scripts"], second["requires-python"]) == (
        first["scripts"],
        first["requires-python"],
    )


@pytest.mark.parametrize(
    "keras_source",
    [
        "import types\nbackend = types.SimpleNamespace(backend=lambda: 'jax')",
        "raise ModuleNotFoundError('No module named jax')",
    ],
)
def test_with_another_keras_back_end_the_import_says_what_to_do(tmp_path, keras_source):
    (tmp_path / "keras.py").write_text(keras_source)
    message = import_error(tmp_path, KERAS_BACKEND="jax")
    assert "jax" in message
    assert "KERAS_BACKEND=tensorflow" in message


def test_a_gpu_setting_that_means_nothing_is_refused(tmp_path):
    assert "SIONNA_HYBRID_GPU must be 0 or 1" in import_error(tmp_path, SIONNA_HYBRID_GPU="yes")


@pytest.mark.slow
def test_a_fork_works_or_says_to_spawn():
    subprocess.run([sys.executable, "-m", "tests.forks"], cwd=Path(__file__).parents[1], check=True)


# Each worker runs the script's top again, and must have its devices by then.
SWEEP = """
import os
import sionna_hybrid as sh

names = ["CUDA_VISIBLE_DEVICES", "TF_FORCE_GPU_ALLOW_GROWTH"]
print(__name__, *map(os.environ.get, names), flush=True)
if __name__ == "__main__":
    schemes = {"beam": sh.DigitalPrecoder(1)}
    sh.sweep(sh.MmWaveChannel(1, 2, 1), schemes, [0], num_channels=2, workers=1)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "parent", "worker"), [("", "0 None", "-1 true"), ("1", "0 true", "0 true")]
)
def test_local_workers_get_no_gpu_unless_asked_and_then_share_it(tmp_path, value, parent, worker):
    pytest.importorskip("distributed")
    (tmp_path / "script.py").write_text(SWEEP)
    environment = {**os.environ, "CUDA_VISIBLE_DEVICES": "0", "SIONNA_HYBRID_GPU": value}
    environment.pop("TF_FORCE_GPU_ALLOW_GROWTH", None)
    command = [sys.executable, tmp_path / "script.py"]
    lines = subprocess.check_output(command, env=environment, text=True).splitlines()
    assert lines[:2] == [f"__main__ {parent}", f"__mp_main__ {worker}"]
