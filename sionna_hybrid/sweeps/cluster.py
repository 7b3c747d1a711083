"""Running pieces on Dask workers, which get all that they need over the network."""

import functools
import json
import logging
import uuid
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from sionna_hybrid.sweeps.measuring import Bench, Samples
from sionna_hybrid.sweeps.study import Piece, Study

_CONNECT_TIMEOUT_S = 15
# Pieces sent ahead for each worker, so that none waits while a slow piece holds up the tally.
_PIECES_PER_WORKER = 4


class Workers:
    """Takes pieces, and hands them back as they finish."""

    def __init__(self, client: Any, study: Study, description: dict[str, Any]) -> None:
        from distributed import as_completed

        self._client, self._study = client, study
        self._completed = as_completed(loop=client.loop)
        self._description = json.dumps(description)
        self._running: dict[Any, Piece] = {}
        if not client.nthreads():
            warnings.warn("The Dask cluster has no workers yet: waiting for one.", stacklevel=4)

    def capacity(self) -> int:
        """How many pieces to keep under way. A queue's workers come and go."""
        return _PIECES_PER_WORKER * max(len(self._client.nthreads()), 1)

    def start(self, piece: Piece) -> None:
        h = self._study.given_channels(piece.batch)
        key = f"sionna-hybrid-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            # Channels travel with their task: scattered data would be lost with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(_measure, self._description, *piece, h, key=key)
        self._running[future] = piece
        self._completed.add(future)

    def finished(self) -> Iterator[tuple[Piece, Samples]]:
        """Waits for at least one piece. Dask runs a lost worker's pieces again by itself."""
        from distributed import KilledWorker

        try:
            for future in self._completed.next_batch():
                yield self._running.pop(future), future.result()
        except KilledWorker as error:
            raise RuntimeError(
                "Several workers died on one piece. They may lack memory (lower `batch_size`), "
                "or sionna_hybrid may not be installed on them."
            ) from error
        except CancelledError as error:
            raise OSError("The Dask scheduler went away, or cancelled the sweep.") from error

    def cancel(self) -> None:
        for future in self._running:
            future.release()


@contextmanager
def connect(workers: int | None, scheduler: Any) -> Iterator[Any]:
    """A Dask client. Only what is started here is shut down afterwards."""
    try:
        from distributed import Client, LocalCluster
    except ImportError as error:
        raise ImportError(
            '`workers` and `scheduler` need Dask: pip install "sionna-hybrid[cluster]".'
        ) from error

    with ExitStack() as stack:
        if workers is not None:
            local = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                # Without an address, Dask serves its status pages on every interface.
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                worker_dashboard_address="127.0.0.1:0",
                # A worker at its share of the memory would pause for good: it has nothing to spill.
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            scheduler = stack.enter_context(local)
        if isinstance(scheduler, Client):
            yield scheduler
            return
        try:
            client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OSError(f"Cannot reach the Dask scheduler {scheduler!r}: {error}") from error
        stack.callback(client.close)
        yield client


def _measure(description: str, batch: int, point: int, h: np.ndarray | None) -> Samples:
    return _bench(description).measure(Piece(batch, point), h)


@functools.lru_cache(maxsize=2)
def _bench(description: str) -> Bench:
    return Bench(Study.from_description(json.loads(description)))
