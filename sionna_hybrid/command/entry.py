"""Reads the command line, runs a subcommand, and reports what goes wrong in one line."""

import argparse
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

import tensorflow as tf

from sionna_hybrid import __version__
from sionna_hybrid.command import compare, design, reproduce
from sionna_hybrid.command.messages import in_option_terms, warn
from sionna_hybrid.files.channels.errors import one_line
from sionna_hybrid.startup import DEBUG_VARIABLE, PROGRAM

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130
_SNR_OPTIONS = ("--snr", "--slow-snr")


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    if os.environ.get(DEBUG_VARIABLE):
        return arguments.run(arguments) or 0
    try:
        with _without_library_logs():
            return arguments.run(arguments) or 0
    except KeyboardInterrupt:
        print(f"{PROGRAM}: stopped. The same command goes on from what is saved.", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        print(f"{PROGRAM}: error: {one_line(_explain(error))}", file=sys.stderr)
        return _FAILED


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The options of a command line, with the subcommand in `run`."""
    return _make_parser().parse_args(_with_snr_joined(words) or ["--help"])


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # An abbreviation in a script would break when a later release adds an option.
        super().__init__(*args, **{"allow_abbrev": False, **kwargs})

    def error(self, message: str) -> NoReturn:
        self.exit(_MISUSED, f"{PROGRAM}: error: {one_line(message)}. See {self.prog} --help.\n")


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=PROGRAM, description="Hybrid precoding for finite alphabets.")
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    compare.add_parser(subparsers)
    design.add_parser(subparsers)
    reproduce.add_parser(subparsers)
    return parser


def _with_snr_joined(words: Sequence[str]) -> list[str]:
    """`--snr -30:5:-10` and `--snr -10 0` as one word, since argparse would see options."""
    joined: list[str] = []
    for word in words:
        follows_snr = bool(joined) and joined[-1].partition("=")[0] in _SNR_OPTIONS
        if follows_snr and re.fullmatch(r"[-+]?\.?\d[-+\d.:,e ]*", word):
            joined[-1] += ("," if "=" in joined[-1] else "=") + word
        else:
            joined.append(word)
    return joined


@contextmanager
def _without_library_logs() -> Iterator[None]:
    """Drops the logs of TensorFlow and Dask, and shows warnings without their source lines."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            yield
    finally:
        logging.disable(level)


def _explain(error: Exception) -> str:
    if isinstance(error, MemoryError | tf.errors.ResourceExhaustedError):
        return "Out of memory. Lower --batch-size, or the sizes of the arrays."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    # Keras wraps a layer's message in bold type, between an account of the call's arguments.
    bold = re.findall(r"\x1b\[1m([^\x1b]*)\x1b\[0m", str(error))
    message = " ".join((bold[-1] if bold else str(error)).split())
    if isinstance(error, ValueError | OSError | ImportError | RuntimeError):
        return in_option_terms(message)
    return f"{type(error).__name__}: {message:.400} (set {DEBUG_VARIABLE}=1 for a traceback)"
