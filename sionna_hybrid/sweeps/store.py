"""A sweep's folder: its settings and its finished pieces."""

import io
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sionna_hybrid.files.output import check_writable, write_atomically
from sionna_hybrid.sweeps.measuring import Samples
from sionna_hybrid.sweeps.migration import migrated
from sionna_hybrid.sweeps.study import Piece, fingerprint

FORMAT_VERSION = 1
SETTINGS_FILE = "sweep.json"
_PIECE_NAME = re.compile(r"batch\d{6,}-snr\d{3,}\.npz")
_WAY_OUT = "Choose another `out`, or use `overwrite` to discard what it holds."


class Store:
    """Opens `folder` for the study of `settings`, and refuses one that holds another."""

    def __init__(self, folder: Path, settings: dict[str, Any], overwrite: bool) -> None:
        self._pieces, self._settings_path = folder / "pieces", folder / SETTINGS_FILE
        settings = _to_go_on_with(self._settings_path, settings, overwrite)
        self._settings, self._fingerprint = settings, fingerprint(settings)
        self.num_loaded = 0
        objection = self._objection(self._settings_path, settings)
        if objection and not overwrite:
            raise ValueError(f"{folder} {objection}. {_WAY_OUT}")
        self._is_claimed = self._settings_path.exists() and not objection
        if not self._is_claimed:
            check_writable(folder)

    def load(self, piece: Piece) -> Samples | None:
        """The piece, or `None` if it is missing, damaged or another study's."""
        if not self._is_claimed:
            return None
        try:
            with self._path(piece).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                samples = dict(saved)
            label = samples.pop("format_version"), samples.pop("piece")
        except Exception:  # Damaged bytes raise errors of many types; all mean "run it again".
            return None
        if label != (FORMAT_VERSION, self._label(piece)):
            return None
        self.num_loaded += 1
        return samples

    def save(self, piece: Piece, samples: Samples) -> None:
        # Only now, so that a sweep whose first piece fails leaves the folder as it was.
        if not self._is_claimed:
            self._claim()
        content = io.BytesIO()
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "piece": self._label(piece)}
        arrays |= samples
        np.savez_compressed(content, **arrays)
        try:
            write_atomically(self._path(piece), content.getvalue())
        except OSError as error:
            advice = "The finished pieces are whole, and the same sweep goes on from them."
            raise OSError(f"{error} {advice}") from error.__cause__

    def _claim(self) -> None:
        for path in self._piece_files():
            path.unlink()
        record = {"format_version": FORMAT_VERSION, "settings": self._settings}
        write_atomically(self._settings_path, json.dumps(record, indent=2).encode())
        self._is_claimed = True

    def _path(self, piece: Piece) -> Path:
        return self._pieces / f"batch{piece.batch:06}-snr{piece.point:03}.npz"

    def _label(self, piece: Piece) -> str:
        return f"{self._fingerprint}-{piece.batch}-{piece.point}"

    def _piece_files(self) -> list[Path]:
        return [path for path in self._pieces.glob("*.npz") if _PIECE_NAME.fullmatch(path.name)]

    def _objection(self, path: Path, settings: dict[str, Any]) -> str | None:
        """Why the folder is not this study's to go on with."""
        if not path.exists():
            return f"holds pieces but no {SETTINGS_FILE}" if self._piece_files() else None
        try:
            record = json.loads(path.read_bytes())
            version = record["format_version"]
            if version != FORMAT_VERSION:
                return f"is in format {version!r}, and this release reads {FORMAT_VERSION}"
            differences = list(_differences(migrated(dict(record["settings"])), migrated(settings)))
        except (ValueError, KeyError, TypeError):
            return f"has a {SETTINGS_FILE} that is damaged or not a sweep's"
        if not differences:
            return None
        more = f"; and {len(differences) - 4} more" if len(differences) > 4 else ""
        return f"was made with other settings: {'; '.join(differences[:4])}{more}"


def holds(folder: Path, settings: dict[str, Any]) -> bool:
    """Whether this release or another began the study of `settings` in `folder`."""
    return _saved_as(folder / SETTINGS_FILE, settings) is not None


def _saved_as(path: Path, settings: dict[str, Any]) -> dict[str, Any] | None:
    """The settings in `path` as they stand there, if they are those of the same study."""
    try:
        saved = json.loads(path.read_bytes())["settings"]
        is_same = migrated(saved) == settings | {"release": saved["release"]}
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return saved if is_same else None


def _to_go_on_with(path: Path, settings: dict[str, Any], overwrite: bool) -> dict[str, Any]:
    """The folder's own settings, which label its pieces, so that an upgrade loses no work."""
    saved = _saved_as(path, settings)
    if saved is None or saved["release"] == settings["release"]:
        return saved or settings
    if overwrite:
        return settings
    warnings.warn(
        f"{path.parent} was begun with release {saved['release']}, and this is "
        f"{settings['release']}. Its pieces are kept; use `overwrite` to run them all again.",
        stacklevel=2,
    )
    return saved


def _differences(saved: Any, wanted: Any, where: tuple[str, ...] = ()) -> Iterator[str]:
    if isinstance(saved, dict) and isinstance(wanted, dict):
        if where == ("schemes",) and set(saved) != set(wanted):
            return  # `scheme_names` says it in fewer words.
        if where == ("channel",) and saved.get("class_name") != wanted.get("class_name"):
            saved, wanted = (side.get("class_name", "an array") for side in (saved, wanted))
        else:
            for key in {**saved, **wanted}:
                inner = where if key == "config" else (*where, key)
                yield from _differences(saved.get(key), wanted.get(key), inner)
            return
    if saved != wanted:
        yield f"{'.'.join(where)} was {saved!r:.200} and is now {wanted!r:.200}"
