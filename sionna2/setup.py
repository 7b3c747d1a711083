"""Finds the source, which lies above this folder in a clone and inside it in an sdist."""

import shutil
from pathlib import Path

from setuptools import find_namespace_packages, setup
from setuptools.command.sdist import sdist

PACKAGE = "sionna_hybrid"
ROOT = "." if Path("PKG-INFO").exists() else ".."


class SdistWithSource(sdist):
    """setuptools would copy files from above this folder to beside the archive, not into it."""

    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        super().make_release_tree(base_dir, [x for x in files if not x.startswith("..")])
        shutil.copytree(
            Path(ROOT, PACKAGE),
            Path(base_dir, PACKAGE),
            ignore=shutil.ignore_patterns("__pycache__"),
            dirs_exist_ok=True,
        )


setup(
    packages=find_namespace_packages(ROOT, include=[PACKAGE, f"{PACKAGE}.*"]),
    package_dir={PACKAGE: Path(ROOT, PACKAGE).as_posix()},
    cmdclass={"sdist": SdistWithSource},
)
