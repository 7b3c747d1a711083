"""A sweep's folder: its settings and its finished pieces."""

import io
import json
import re
import time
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
# On a disk without hard links, another sweep's new settings file is empty for a moment.
_EMPTY_LOOKS, _LOOK_EVERY_S = 20, 0.1


class Store:
    """Opens `folder` for the study of `settings`, and refuses one that holds another.

    Other processes may use the folder at the same time. It belongs to the study in its settings
    file, which only one of them can create, and each looks there before it saves.
    """

    def __init__(self, folder: Path, settings: dict[str, Any], overwrite: bool) -> None:
        self._folder, self._wanted, self._may_overwrite = folder, settings, overwrite
        self._pieces, self._settings_path = folder / "pieces", folder / SETTINGS_FILE
        self._accepted: bytes | None = None  # the settings file, when it was last found to be ours
        self._fingerprint = fingerprint(settings)
        self.num_loaded = 0
        self._review()
        if self._accepted is None:
            check_writable(folder)
        else:
            self._may_overwrite = False

    def load(self, piece: Piece) -> Samples | None:
        """The piece, or `None` if it is missing, damaged or another study's."""
        samples = None if self._accepted is None else self._read(piece)
        self.num_loaded += samples is not None
        return samples

    def save(self, piece: Piece, samples: Samples) -> None:
        # Only now, so that a sweep whose first piece fails leaves the folder as it was.
        self._claim()
        content = io.BytesIO()
        arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "piece": self._label(piece)}
        arrays |= samples
        np.savez_compressed(content, **arrays)
        try:
            is_new = write_atomically(self._path(piece), content.getvalue(), replace=False)
            if not is_new and self._read(piece) is None:
                self._claim()  # What lies there may be the work of a sweep that has taken over.
                write_atomically(self._path(piece), content.getvalue())
        except OSError as error:
            advice = "The finished pieces are whole, and the same sweep goes on from them."
            raise OSError(f"{error} {advice}") from error.__cause__

    def _claim(self) -> None:
        """Makes sure that the folder is this study's."""
        while True:
            is_anothers = self._review()
            if self._accepted is not None:
                break
            if is_anothers:
                for path in self._piece_files():
                    path.unlink(missing_ok=True)
            record = {"format_version": FORMAT_VERSION, "settings": self._wanted}
            content = json.dumps(record, indent=2).encode()
            if write_atomically(self._settings_path, content, replace=is_anothers):
                self._accepted, self._fingerprint = content, fingerprint(self._wanted)
                break
        # `overwrite` is for what was there before. Two sweeps must not erase each other in turn.
        self._may_overwrite = False

    def _review(self) -> bool:
        """Whether the folder holds another study, which is refused unless it may be overwritten."""
        # Pieces come after their settings, so they are looked for first.
        has_pieces = not self._settings_path.exists() and bool(self._piece_files())
        content = self._settings_bytes()
        if content is not None and content == self._accepted:
            return False
        self._accepted = None
        if content is None:
            objection = f"holds pieces but no {SETTINGS_FILE}" if has_pieces else None
        else:
            settings = _to_go_on_with(self._folder, content, self._wanted, self._may_overwrite)
            objection = _objection(content, settings)
            if objection is None:
                self._accepted, self._fingerprint = content, fingerprint(settings)
        if objection and not self._may_overwrite:
            raise ValueError(f"{self._folder} {objection}. {_WAY_OUT}")
        return objection is not None

    def _settings_bytes(self) -> bytes | None:
        for _ in range(_EMPTY_LOOKS):
            try:
                if content := self._settings_path.read_bytes():
                    return content
            except (FileNotFoundError, NotADirectoryError):
                # A link to nowhere takes the name too.
                return b"" if self._settings_path.is_symlink() else None
            time.sleep(_LOOK_EVERY_S)
        return b""

    def _read(self, piece: Piece) -> Samples | None:
        try:
            with self._path(piece).open("rb") as file, np.load(file, allow_pickle=False) as saved:
                samples = dict(saved)
            label = samples.pop("format_version"), samples.pop("piece")
        except Exception:  # Damaged bytes raise errors of many types; all mean "run it again".
            return None
        return samples if label == (FORMAT_VERSION, self._label(piece)) else None

    def _path(self, piece: Piece) -> Path:
        return self._pieces / f"batch{piece.batch:06}-snr{piece.point:03}.npz"

    def _label(self, piece: Piece) -> str:
        return f"{self._fingerprint}-{piece.batch}-{piece.point}"

    def _piece_files(self) -> list[Path]:
        return [path for path in self._pieces.glob("*.npz") if _PIECE_NAME.fullmatch(path.name)]


def holds(folder: Path, settings: dict[str, Any]) -> bool:
    """Whether this release or another began the study of `settings` in `folder`."""
    try:
        return _saved_as((folder / SETTINGS_FILE).read_bytes(), settings) is not None
    except OSError:
        return False


def _objection(content: bytes, settings: dict[str, Any]) -> str | None:
    """Why a folder with this settings file is not the study's to go on with."""
    try:
        record = json.loads(content)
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


def _saved_as(content: bytes, settings: dict[str, Any]) -> dict[str, Any] | None:
    """The settings in `content` as they stand there, if they are those of the same study."""
    try:
        saved = json.loads(content)["settings"]
        is_same = migrated(saved) == settings | {"release": saved["release"]}
    except (ValueError, KeyError, TypeError):
        return None
    return saved if is_same else None


def _to_go_on_with(
    folder: Path, content: bytes, settings: dict[str, Any], overwrite: bool
) -> dict[str, Any]:
    """The folder's own settings, which label its pieces, so that an upgrade loses no work."""
    saved = _saved_as(content, settings)
    if saved is None or saved["release"] == settings["release"]:
        return saved or settings
    if overwrite:
        return settings
    warnings.warn(
        f"{folder} was begun with release {saved['release']}, and this is "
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
