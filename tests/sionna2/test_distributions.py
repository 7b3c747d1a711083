"""Both distributions hold the whole source, built from a clone or from their sdist."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def build(kind, folder, out):
    # PyTorch brings a setuptools that is new enough, so nothing is downloaded.
    code = f"from setuptools import build_meta; build_meta.build_{kind}({str(out)!r})"
    subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True)
    [built] = out.iterdir()
    return built


@pytest.mark.parametrize("folder", [".", "sionna2"])
def test_a_wheel_holds_the_source_whether_built_from_a_clone_or_the_sdist(tmp_path, folder):
    clone = tmp_path / "clone"
    litter = shutil.ignore_patterns("__pycache__", "build", "*.egg-info")
    for name in "sionna_hybrid", "sionna2":
        shutil.copytree(ROOT / name, clone / name, ignore=litter)
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, clone)
    files = [x for x in (clone / "sionna_hybrid").rglob("*") if x.is_file()]
    source = {x.relative_to(clone).as_posix(): x.read_bytes() for x in files}

    shutil.unpack_archive(build("sdist", clone / folder, tmp_path / "sdist"), tmp_path / "unpacked")
    [unpacked] = (tmp_path / "unpacked").iterdir()
    assert not (clone / "sionna2/sionna_hybrid").exists()
    wheels = [build("wheel", x, tmp_path / f"from_{x.name}") for x in (clone / folder, unpacked)]
    assert wheels[0].name == wheels[1].name
    for path in wheels:
        with zipfile.ZipFile(path) as wheel:
            assert {x: wheel.read(x) for x in wheel.namelist() if ".dist-info/" not in x} == source
