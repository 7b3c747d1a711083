"""Telling a user's code, which may be edited any day, from a library's, which has releases."""

import functools
import json
import sys
import sysconfig
from importlib import metadata, util
from pathlib import Path

PACKAGE = "sionna_hybrid"
# Libraries, however they were installed.
_FRAMEWORKS = (PACKAGE, "sionna", "keras", "tensorflow", "torch", "numpy", "scipy", "pandas")
_INSTALLED = {"site-packages", "dist-packages"}
_STANDARD = Path(sysconfig.get_path("stdlib")).resolve()


def is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] == PACKAGE


def is_users(module: str | None) -> bool:
    """Whether the module of this name is a script, a notebook, or a package of the user's."""
    top = str(module).partition(".")[0]
    if top in _FRAMEWORKS:
        return False
    place = None if top == "__main__" else _place(top)
    return top not in sys.stdlib_module_names if place is None else _is_users_file(top, place)


def library_name(module: str | None, name: str) -> str:
    """This package's modules may move, so they are left out."""
    return f"{PACKAGE if is_ours(module) else module}.{name}"


def _place(top: str) -> str | None:
    if (module := sys.modules.get(top)) is not None:
        file, folders = vars(module).get("__file__"), vars(module).get("__path__")
    elif top.isidentifier() and (spec := util.find_spec(top)) is not None:
        file, folders = spec.origin if spec.has_location else None, spec.submodule_search_locations
    else:
        return None
    return file or next(iter(folders or []), None)


@functools.cache
def _is_users_file(top: str, place: str) -> bool:
    path = Path(place).resolve()
    if _INSTALLED & set(path.parts):
        return top in _installed_from_source()
    return not path.is_relative_to(_STANDARD)


@functools.cache
def _installed_from_source() -> set[str]:
    """The packages that pip took from a folder or a repository, as PEP 610 records them."""
    found = set()
    for package in metadata.distributions():
        origin = json.loads(package.read_text("direct_url.json") or "{}")
        # conda builds its packages from folders too.
        is_conda = (package.read_text("INSTALLER") or "").strip() == "conda"
        if {"dir_info", "vcs_info"} & set(origin) and not is_conda:
            found |= {file.parts[0].partition(".")[0] for file in package.files or []}
    return found
