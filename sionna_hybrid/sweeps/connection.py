"""Starting a local Dask cluster or joining one, and leaving it again."""

import inspect
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NamedTuple

from sionna_hybrid.choices import MAX_WORKERS
from sionna_hybrid.numerics.checks import check_count, check_limit, check_positive

_CONNECT_TIMEOUT_S = 15
_CLOSE_TIMEOUT_S = 5
# After this, what should answer counts as dead. Dask gives a silent worker as long.
DEAD_AFTER_S = 300
# A terminal sends Ctrl-C to the workers too, which would print tracebacks and be started again.
_IGNORE_INTERRUPTS = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


class Connection(NamedTuple):
    """A Dask client, and how long sweeps on it may wait."""

    client: Any
    max_wait: float | None
    is_own: bool  # then nobody else will add workers


def check_cluster(workers: int | None, scheduler: Any, max_wait: float | None) -> bool:
    """Whether the arguments ask for a cluster. Refuses those that do not go together."""
    if workers is not None:
        check_limit("`workers`", check_count("workers", workers), MAX_WORKERS)
        if scheduler is not None:
            raise ValueError("Give `workers` or `scheduler`, not both.")
    has_cluster = workers is not None or scheduler is not None
    if max_wait is not None:
        check_positive("max_wait", max_wait)
        if not has_cluster:
            raise ValueError("`max_wait` has no meaning without `workers` or `scheduler`.")
    return has_cluster


@contextmanager
def connect(workers: int | None, scheduler: Any, max_wait: float | None) -> Iterator[Connection]:
    """`scheduler` may be a `Connection` already. Only what is started here is shut down."""
    if isinstance(scheduler, Connection):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            '`workers` and `scheduler` need Dask: pip install "sionna-hybrid[cluster]".'
        ) from error

    with ExitStack() as stack:
        if workers is not None:
            with _first_interrupt_deferred():
                scheduler = stack.enter_context(_local_cluster(workers))
        client = scheduler
        if not isinstance(scheduler, Client):
            try:
                client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
            except (OSError, ValueError, RuntimeError) as error:
                cause = str(error) or "it does not answer"
                raise OSError(f"Cannot reach the Dask scheduler {scheduler!r}: {cause}") from error
            stack.callback(_close, client)
        yield Connection(client, max_wait, is_own=workers is not None)


def _close(client: Any) -> None:
    # A scheduler that hangs must neither hold us up nor hide the error that says so.
    with suppress(OSError):
        client.close(timeout=_CLOSE_TIMEOUT_S)


@contextmanager
def _first_interrupt_deferred() -> Iterator[None]:
    """Dask cannot close a cluster that was interrupted while it started. A second one acts."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(
        signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, signal.default_int_handler)
    )
    try:
        yield
    finally:
        if signal.signal(signal.SIGINT, signal.default_int_handler) is signal.default_int_handler:
            raise KeyboardInterrupt from None


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    if _is_worker_running_the_script():
        raise SystemExit(1)  # Quietly: the process that started this one names the cause.
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Without an address, Dask serves its status pages on every interface.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            worker_dashboard_address="127.0.0.1:0",
            # A worker at its share of the memory would pause for good: it has nothing to spill.
            memory_limit=0,
            death_timeout=DEAD_AFTER_S,
            preload=[_IGNORE_INTERRUPTS],
            silence_logs=logging.CRITICAL,
        )
    except (RuntimeError, OSError) as error:
        script = getattr(sys.modules["__main__"], "__file__", None)
        if script is None:
            raise RuntimeError(f"The local workers did not start: {error}") from error
        raise RuntimeError(
            f"The local workers did not start. Each first runs {script} again, so it must be a "
            'file that calls `sweep` only under `if __name__ == "__main__":`. Any other cause is '
            "printed above."
        ) from None


def _is_worker_running_the_script() -> bool:
    """`multiprocessing` runs the main script under this name before a new process starts work."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") == "__mp_main__":
            return True
        frame = frame.f_back
    return False
