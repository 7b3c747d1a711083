"""The sweep: which pieces run, where, and in which order they count."""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from sionna_hybrid.adapters.modulation import Orders
from sionna_hybrid.sweeps.arguments import make_study
from sionna_hybrid.sweeps.cluster import Workers
from sionna_hybrid.sweeps.connection import check_cluster, connect
from sionna_hybrid.sweeps.measuring import Bench, Samples
from sionna_hybrid.sweeps.sizes import check_samples
from sionna_hybrid.sweeps.store import Store
from sionna_hybrid.sweeps.study import Piece, Study
from sionna_hybrid.sweeps.tally import Tally


def sweep(
    channel: Any,
    schemes: Mapping[str, Any],
    snr_db: Any,
    *,
    num_bits_per_symbol: Orders | None = None,
    link: bool | Mapping[str, Any] = True,
    bicm: bool = True,
    num_channels: int | None = None,
    target_errors: int | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    path_loss_spread_db: float = 0.0,
    sampling: str = "plain",
    relative_error: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    max_wait: float | None = None,
    progress: bool = False,
    return_samples: bool = False,
) -> Any:
    """Rates and error rates of several precoders against SNR, all on the same channels.

    Args:
        channel: a `MmWaveChannel`, "cdl-a" to "cdl-e", an array `[count, Nr, Nt]` or
            `[count, K, Nr, Nt]`, a Sionna `ChannelModel`, or a callable of the batch size.
        schemes: names and their precoders, such as `{"hybrid": HybridPrecoder(4, 4, 2)}`.
            With `OFDMHybridPrecoder`s, each user gets a channel of its own, `rate` is their sum,
            `weakest_rate` their least, and there is no link. With `AdaptiveLink`s, the table has
            `throughput`, `coderate`, `bler` and the share of each choice.
        snr_db: values of 10 log10(power / no).
        num_bits_per_symbol: of the alphabet that all schemes send. `None` takes the precoders';
            if they have none, inputs are Gaussian and only `rate` is measured.
        link: `False` for rates only, `True` for an uncoded link, or options of `HybridLink`:
            `coderate`, `block_length`, `detector`, `num_feedback_iter`, `csi_error_variance`.
        bicm: also measure the BICM rate.
        num_channels: the most for each SNR; by default 1000, or all of an array.
        target_errors: an SNR stops once every scheme has had errors on this many channels.
        batch_size: channels in a piece; by default 100, or fewer if they are large.
        seed: with the arguments that say what is measured, it decides every number.
        path_loss_spread_db: each user's path loss is uniform from 0 to this many dB.
        sampling: "importance" runs the link on all of the weakest channels and on few of the
            others, with unbiased weights. `num_channels` counts those drawn, 100,000 by default,
            and the table's counts of bits, blocks and errors stand for all of those.
        relative_error: an SNR stops once all error rates' intervals are within ± this share.
        out: a folder for the finished pieces. The same sweep goes on from them.
        overwrite: discard the pieces of another sweep in `out`, instead of refusing.
        workers: run on a local Dask cluster of this many processes.
        scheduler: run on an existing Dask cluster: its address, the cluster or a `Client`.
        max_wait: on a cluster, raise `TimeoutError` once no piece has finished for this many
            seconds. `None` waits on, and warns of what it is waiting for.
        progress: show a bar on standard error.
        return_samples: also return a table with a row for each scheme, SNR and channel, which
            `paired` takes. Only this makes the memory grow with `num_channels`.

    Returns:
        A pandas table with a row for each scheme and SNR: `scheme`, `snr_db`, `channels`, `rate`
        and `bicm_rate`; with a link also `ebno_db`, `ber`, `bler`, `bit_errors`, `bits`,
        `block_errors` and `blocks`. Each rate has a 95 % interval in `_low` and `_high`.
    """
    study = make_study(
        channel,
        schemes,
        snr_db,
        num_bits_per_symbol=num_bits_per_symbol,
        link=link,
        bicm=bicm,
        num_channels=num_channels,
        target_errors=target_errors,
        batch_size=batch_size,
        seed=seed,
        sampling=sampling,
        relative_error=relative_error,
        path_loss_spread_db=path_loss_spread_db,
    )
    where = (out, overwrite, workers, scheduler)
    table, samples = run_study(study, *where, progress, return_samples, max_wait=max_wait)
    return (table, samples) if return_samples else table


def run_study(
    study: Study,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    workers: int | None,
    scheduler: Any,
    progress: bool,
    keep_samples: bool = False,
    *,
    max_wait: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The table of `sweep`, and its samples if they are kept."""
    is_local = not check_cluster(workers, scheduler, max_wait)
    if keep_samples:
        check_samples(study)
    bench = Bench(study)
    description = {} if is_local and out is None else study.describe()
    store = None if out is None else Store(Path(out).expanduser(), description, overwrite)
    tally = Tally(study, bench.meters, keep_samples)
    with ExitStack() as stack:
        runner: _ThisProcess | Workers = _ThisProcess(study, bench)
        if not is_local:
            connection = stack.enter_context(connect(workers, scheduler, max_wait))
            runner = Workers(connection, study, description)
            stack.callback(runner.cancel)
        total = study.num_batches * len(study.snr_db)
        bar = stack.enter_context(tqdm(total=total, unit="piece", disable=not progress))
        for piece, samples in _in_order(study, tally, runner, store):
            if store is not None and store.num_loaded:
                bar.set_postfix_str(f"{store.num_loaded} saved earlier", refresh=False)
            # A piece that was started ahead does not count if its point has stopped since.
            if not tally.is_finished(piece.point):
                tally.add(piece, samples)
                has_stopped = tally.is_finished(piece.point)
                bar.update(study.num_batches - piece.batch if has_stopped else 1)

    table = tally.table()
    if study.link is not None:
        offsets = {name: bench.ebno_offset_db(name) for name in study.schemes}
        table.insert(2, "ebno_db", (table["snr_db"] + table["scheme"].map(offsets)).round(5))
    return table, tally.samples() if keep_samples else None


class _ThisProcess:
    """Stands in for `Workers`."""

    def __init__(self, study: Study, bench: Bench) -> None:
        self._study, self._bench = study, bench
        self._waiting: deque[Piece] = deque()

    def capacity(self) -> int:
        return 1

    def start(self, piece: Piece) -> None:
        self._waiting.append(piece)

    def finished(self) -> Iterator[tuple[Piece, Samples]]:
        piece = self._waiting.popleft()
        yield piece, self._bench.measure(piece, self._study.given_channels(piece.batch))


def _in_order(
    study: Study, tally: Tally, runner: _ThisProcess | Workers, store: Store | None
) -> Iterator[tuple[Piece, Samples]]:
    """Each needed piece in a fixed order, though they finish and are saved in any."""
    needed = _needed(study, tally)
    queue: deque[Piece] = deque()
    ready: dict[Piece, Samples] = {}
    capacity = runner.capacity()
    while True:
        while len(queue) < capacity and (piece := next(needed, None)) is not None:
            queue.append(piece)
            if store is not None and (saved := store.load(piece)) is not None:
                ready[piece] = saved
            else:
                runner.start(piece)
        if not queue:
            return
        if queue[0] in ready:
            yield queue[0], ready.pop(queue.popleft())
            continue
        for piece, samples in runner.finished():
            ready[piece] = samples
            if store is not None:
                store.save(piece, samples)
        capacity = runner.capacity()


def _needed(study: Study, tally: Tally) -> Iterator[Piece]:
    points = list(range(len(study.snr_db)))
    for batch in range(study.num_batches):
        points = [point for point in points if not tally.is_finished(point)]
        if not points:
            return
        yield from (Piece(batch, point) for point in points)
