"""Loading TensorFlow, Keras and Sionna, and the one rule that tells the command from the library.

A program that imports the package gets them at once, with the layers registered. The command
reads its options first, and then loads them without their start-up lines.
"""

import functools
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PROGRAM = "sionna-hybrid"
# If this is set, the command shows the libraries' logs and tracebacks.
DEBUG_VARIABLE = "SIONNA_HYBRID_DEBUG"

_MAIN_MODULE = Path(__file__).with_name("__main__.py")


@contextmanager
def _quiet_in_the_command() -> Iterator[None]:
    if not is_command() or os.environ.get(DEBUG_VARIABLE) or sys.stderr is None:
        yield
        return
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # Some lines are written to the descriptor while the libraries load, whatever the level.
    original = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    except ImportError as error:
        raise SystemExit(f"{PROGRAM}: error: {error}") from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None
    finally:
        sys.stderr.flush()
        os.dup2(original, 2)
        os.close(original)


def is_command() -> bool:
    """Whether this process is the command, or a local worker, which inherits its arguments."""
    arguments = getattr(sys, "argv", None) or [""]
    if arguments[0] == "-m":  # Python is still looking for the module that it is to run.
        return sys.orig_argv[-len(arguments)].removeprefix("-m") == __package__
    script = Path(arguments[0])
    return script.name in (PROGRAM, f"{PROGRAM}.exe") or script == _MAIN_MODULE


@_quiet_in_the_command()
def load_libraries() -> None:
    """Says what to do if Sionna or Keras is not our kind; an import would say it less well."""
    if is_sionna_2():
        # Else TensorFlow would take all of a GPU's memory from PyTorch.
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
        # PyTorch's compiler and TensorFlow each bring an LLVM, and crash if loaded the other way.
        import torch._dynamo  # noqa: F401
    _check_keras()


@functools.cache
def is_sionna_2() -> bool:
    """Whether the installed Sionna runs on PyTorch. It is not imported to find out."""
    spec = importlib.util.find_spec("sionna")
    if spec is None or spec.origin is None:
        raise ImportError("sionna_hybrid needs Sionna 1.2 or 2, and found none: install `sionna`.")
    # The files decide, not pip's records: two distributions may each claim them.
    found = re.search(r"__version__\s*=\s*[\"']([^\"']+)", Path(spec.origin).read_text("utf-8"))
    version = found[1] if found else _recorded_version()
    if not version.startswith(("1.", "2.")):
        raise ImportError(f"sionna_hybrid needs Sionna 1.2 or 2, and found Sionna {version}.")
    return version.startswith("2.")


def _check_keras() -> None:
    """Refuses a Keras back end other than TensorFlow."""
    advice = "Set the environment variable KERAS_BACKEND=tensorflow before importing Keras."
    try:
        import keras
    except ImportError as error:
        # Keras fails on import when the back end that it is set to is not installed.
        backend = os.environ.get("KERAS_BACKEND", "the one in keras.json")
        raise ImportError(
            f"sionna_hybrid needs Keras with its TensorFlow back end, and Keras failed to load "
            f"its back end ({backend}): {error}. {advice}"
        ) from error
    if keras.backend.backend() != "tensorflow":
        raise ImportError(
            f"sionna_hybrid needs Keras's TensorFlow back end, and found "
            f"{keras.backend.backend()!r}. {advice}"
        )


def _recorded_version() -> str:
    from importlib import metadata

    names = metadata.packages_distributions().get("sionna", [])
    return max((metadata.version(name) for name in names), default="of an unknown version")
