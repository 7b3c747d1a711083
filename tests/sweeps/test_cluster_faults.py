"""However a cluster fails, a sweep says so and can stop, with its finished pieces whole.

The scheduler and the workers are real processes. To spare each TensorFlow, their `sionna_hybrid`
is a stand-in that hands out pieces computed here. It hangs on a missing one, and dies on `None`.
"""

import importlib
import json
import os
import pickle
import signal
import subprocess
import sys
import time
import warnings

import pytest

from sionna_hybrid.command import main
from sionna_hybrid.files.output import write_atomically
from sionna_hybrid.sweeps import cluster as cluster_module
from sionna_hybrid.sweeps import connection
from sionna_hybrid.sweeps.measuring import Bench
from sionna_hybrid.sweeps.store import Store
from tests.sweeps.small import pieces, rate, run

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")

STAND_IN = """
import os, pathlib, pickle, time

def measure(description, batch, point, h):
    while not (path := pathlib.Path(f"piece{batch}")).exists():
        time.sleep(0.01)
    return pickle.loads(path.read_bytes()) or os._exit(1)
"""


class Cluster:
    def __init__(self, folder, **settings):
        self.folder, self._settings, self._processes = folder, settings, []
        for package in "sionna_hybrid", "sionna_hybrid/sweeps":
            self._write(f"{package}/__init__.py", b"")
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port=0", f"--scheduler-file={file}")
        self._start_worker = lambda: self._start(
            "worker", f"--scheduler-file={file}", "--no-nanny", "--nthreads=1", "--memory-limit=0"
        )
        self.worker = self._start_worker()
        while not file.exists() or not file.read_text().endswith("}"):
            assert self.scheduler.poll() is None
            time.sleep(0.01)
        self.address = json.loads(file.read_text())["address"]
        self.client = distributed.Client(self.address, set_as_default=False)

    def _start(self, role, *options):
        loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        words = [sys.executable, "-m", f"distributed.cli.dask_{role}", *loopback, *options]
        environment = os.environ | {"PYTHONPATH": str(self.folder)} | self._settings
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(words, cwd=self.folder, env=environment, stderr=log)
        self._processes.append(process)
        return process

    def install(self):
        self._write("sionna_hybrid/sweeps/cluster.py", STAND_IN.encode())

    def serve(self, samples):
        for path in self.folder.glob("piece*"):
            path.unlink()
        for batch, one in enumerate(samples):
            self._write(f"piece{batch}", pickle.dumps(one))

    def _write(self, name, content):
        write_atomically(self.folder / name, content)

    def replace_worker(self):
        self.worker.kill()
        self.worker.wait()
        self.worker = self._start_worker()

    def settle(self):
        """Returns once a worker is free, or fails."""
        self.client.submit(int, pure=False).result(timeout=120)

    def close(self):
        self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def samples():
    measure, found = Bench.measure, []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bench, "measure", lambda *x: found.append(measure(*x)) or found[-1])
        run()
    return found


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


@pytest.fixture
def cluster(shared, samples, monkeypatch):
    """One free worker, which finishes two of the four pieces."""
    monkeypatch.setattr(cluster_module, "_COUNT_WORKERS_EVERY_S", 0.1)
    shared.install()
    shared.serve(samples)
    shared.settle()
    shared.serve(samples[:2])
    return shared


@pytest.fixture
def after_two_pieces(monkeypatch, tmp_path):
    """Has something happen in mid-sweep, and checks afterwards that the sweep can go on."""
    save, events = Store.save, []

    def saving(*arguments):
        save(*arguments)
        if len(pieces(tmp_path)) == 2 and events:
            events.pop()()

    monkeypatch.setattr(Store, "save", saving)
    # Dask runs a worker's pieces in any order, and these must come first.
    monkeypatch.setattr(cluster_module, "_PIECES_PER_WORKER", 1)
    yield events.append
    before = pieces(tmp_path)
    assert not events and len(before) >= 2
    assert run(out=tmp_path)["rate"][0] == pytest.approx(rate(), rel=1e-5)
    assert before.items() <= pieces(tmp_path).items()


def test_a_piece_that_never_returns_is_named(cluster, after_two_pieces, tmp_path, monkeypatch):
    after_two_pieces(lambda: monkeypatch.setattr(cluster_module, "_SLOW_AFTER_S", 0.5))
    with (
        pytest.warns(UserWarning, match="waiting for batch 2 at 0 dB"),
        pytest.raises(TimeoutError, match=r"`max_wait`, 2 s.*batch 2 at 0 dB"),
    ):
        run(scheduler=cluster.address, out=tmp_path, max_wait=2)


def test_ctrl_c_stops_the_wait_and_leaves_the_cluster_up(cluster, after_two_pieces, tmp_path):
    after_two_pieces(lambda: signal.setitimer(signal.ITIMER_REAL, 0.2))
    earlier = signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(scheduler=cluster.client, out=tmp_path)
    finally:
        signal.signal(signal.SIGALRM, earlier)
        signal.signal(signal.SIGINT, interrupt)
    assert len(cluster.client.nthreads()) == 1


def test_when_the_last_worker_goes_the_sweep_says_so_and_goes_on_with_the_next(
    cluster, samples, after_two_pieces, tmp_path
):
    def send_a_worker(message, *_):
        said.append(str(message))
        cluster.serve(samples)
        cluster.replace_worker()

    said = []
    after_two_pieces(cluster.worker.kill)
    with warnings.catch_warnings(action="ignore"):
        warnings.filterwarnings("always", "The sweep")
        warnings.showwarning = send_a_worker
        table = run(scheduler=cluster.address, out=tmp_path)
    [message] = said
    assert "waiting for a worker" in message and "2 pieces finished" in message
    assert table["rate"][0] == pytest.approx(rate(), rel=1e-5)


@pytest.mark.parametrize("is_own", [False, True])
def test_without_a_worker_the_sweep_stops_after_max_wait_or_if_none_can_come(
    cluster, after_two_pieces, tmp_path, monkeypatch, is_own
):
    def lose_the_worker():
        cluster.worker.kill()
        monkeypatch.setattr(cluster_module, "DEAD_AFTER_S", 0)

    after_two_pieces(lose_the_worker)
    where = {"scheduler": cluster.address, "max_wait": 2}
    if is_own:
        where = {"scheduler": connection.Connection(cluster.client, None, is_own=True)}
    with (
        pytest.warns(UserWarning, match="waiting for a worker"),
        pytest.raises(
            TimeoutError, match="waited .* a worker" if is_own else "max_wait.* a worker"
        ),
    ):
        run(out=tmp_path, **where)
    cluster.replace_worker()


def test_the_command_says_what_it_waited_for_in_one_line(cluster, tmp_path, capsys):
    cluster.serve([])
    line = "compare --streams 1 --modulation gaussian --schemes digital --snr 0 --channels 1"
    words = [*line.split(), "--out", str(tmp_path), "--scheduler", cluster.address]
    assert main([*words, "--max-wait", "0.5"]) == 1
    assert "error: No piece finished within --max-wait" in capsys.readouterr().err.splitlines()[-1]


def test_a_scheduler_that_hangs_is_given_up(cluster, after_two_pieces, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "DEAD_AFTER_S", 1)

    def hang():
        cluster.scheduler.send_signal(signal.SIGSTOP)
        monkeypatch.setattr(cluster_module, "_ANSWER_TIMEOUT_S", 0.2)

    after_two_pieces(hang)
    try:
        with (
            pytest.warns(UserWarning, match="does not answer"),
            pytest.raises(TimeoutError, match="does not answer"),
        ):
            run(scheduler=cluster.client, out=tmp_path)
    finally:
        cluster.scheduler.send_signal(signal.SIGCONT)


def test_another_release_a_piece_that_kills_and_a_dead_scheduler_each_end_the_sweep(
    after_two_pieces, samples, tmp_path, tmp_path_factory, monkeypatch
):
    cluster = Cluster(
        tmp_path_factory.mktemp("doomed"), DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0"
    )
    try:
        cluster.settle()
        # As in release 0.1.0, the worker's package lacks the module that it is asked for.
        with pytest.raises(ImportError, match="Install the same release on every worker"):
            run(scheduler=cluster.address)
        cluster.install()
        cluster.serve([None] * 4)
        cluster.client.run(importlib.invalidate_caches)
        with pytest.raises(RuntimeError, match=r"workers died on one piece \(batch \d at 0 dB"):
            run(scheduler=cluster.address)
        cluster.serve(samples)
        cluster.replace_worker()
        cluster.settle()
        cluster.client.close()
        cluster.serve(samples[:2])
        monkeypatch.setattr(connection, "_CLOSE_TIMEOUT_S", 0.2)
        after_two_pieces(cluster.scheduler.kill)
        with pytest.raises(OSError, match="scheduler went away"):
            run(scheduler=cluster.address, out=tmp_path)
    finally:
        cluster.close()


@pytest.mark.parametrize("options", [{"max_wait": 5}, {"max_wait": 0, "workers": 1}])
def test_a_max_wait_that_cannot_be_kept_is_refused(options):
    with pytest.raises(ValueError, match="`max_wait`"):
        run(**options)
