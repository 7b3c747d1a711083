"""Loading TensorFlow, Keras and Sionna, and the one rule that tells the command from the library.

A program that imports the package gets them at once, with the layers registered. The command
reads its options first, and then loads them without their start-up lines.
"""

import functools
import importlib.util
import multiprocessing
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PROGRAM = "sionna-hybrid"
# If this is set, the command shows the libraries' logs and tracebacks.
DEBUG_VARIABLE = "SIONNA_HYBRID_DEBUG"
# If this is 1, TensorFlow may use GPUs beside PyTorch and in local workers.
GPU_VARIABLE = "SIONNA_HYBRID_GPU"

# The process that last loaded the package, by which its own workers know that they are local.
_PARENT_VARIABLE = "_SIONNA_HYBRID_PARENT"
# Dask's name for them. A process has it before it runs the user's script again.
_WORKER_NAME = "Dask Worker process"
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
    _share_gpus()
    if is_sionna_2():
        # PyTorch's compiler and TensorFlow each bring an LLVM, and crash if loaded the other way.
        import torch._dynamo  # noqa: F401
    _check_keras()
    if is_sionna_2() and not _wants_gpus():
        _hide_gpus_from_tensorflow()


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


def _wants_gpus() -> bool:
    value = os.environ.get(GPU_VARIABLE) or "0"
    if value not in ("0", "1"):
        raise ImportError(f"The variable {GPU_VARIABLE} must be 0 or 1, but is {value!r}.")
    return value == "1"


def _share_gpus() -> None:
    """By default TensorFlow maps nearly all memory of every GPU, and leaves others none."""
    is_worker = multiprocessing.current_process().name.startswith(_WORKER_NAME)
    if _wants_gpus() or is_worker or is_sionna_2():
        os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    if not is_worker:
        os.environ[_PARENT_VARIABLE] = str(os.getpid())
    elif os.environ.get(_PARENT_VARIABLE) == str(os.getppid()) and not _wants_gpus():
        # The process that started this worker may hold all of the memory already.
        os.environ["CUDA_VISIBLE_DEVICES"] = "-1"


def _hide_gpus_from_tensorflow() -> None:
    """It can find a GPU by PyTorch's CUDA libraries, which lack the compiler that it needs."""
    import tensorflow as tf

    # A program that has run TensorFlow already keeps the devices that it chose.
    with suppress(RuntimeError):
        tf.config.set_visible_devices([], "GPU")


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
