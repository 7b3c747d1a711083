import os
import subprocess
import sys

import pytest


def import_error(folder, **environment):
    """What `import sionna_hybrid` ends with, when `folder` comes first on the path."""
    environment = {**os.environ, "PYTHONPATH": str(folder), **environment}
    command = [sys.executable, "-c", "import sionna_hybrid"]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    return result.stderr.splitlines()[-1]


def test_beside_sionna_2_the_import_says_what_to_do(tmp_path):
    (tmp_path / "sionna").mkdir()
    (tmp_path / "sionna/__init__.py").write_text('import torch\n__version__ = "2.0.1"\n')
    message = import_error(tmp_path)
    assert "Sionna 2.0.1" in message
    assert "new virtual environment" in message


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
