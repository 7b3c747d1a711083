import signal
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import sionna_hybrid as sh
from sionna_hybrid.sweeps import cluster, connection
from sionna_hybrid.sweeps.study import Study

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")


def run(channel, **where):
    return sh.sweep(
        channel,
        {"beam": sh.DigitalPrecoder(1)},
        [-10, 0, 10],
        num_bits_per_symbol=1,
        bicm=False,
        num_channels=80,
        batch_size=10,
        target_errors=15,
        **where,
    )


@pytest.mark.slow
def test_two_local_workers_give_the_same_table_though_one_is_killed(monkeypatch, tmp_path):
    finished, killed, listening = cluster.Workers.finished, [], set()

    def killing_a_worker(self):
        yield from finished(self)
        client = self._client
        busy = [worker for worker, keys in client.processing().items() if keys]
        if busy and not killed:
            own = psutil.Process()
            for process in (own, *own.children()):
                sockets = process.net_connections()
                listening.update(s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN)
            [nanny] = (n for n in client.cluster.workers.values() if n.worker_address == busy[0])
            # Ctrl-C is the sweep's to handle.
            handlers = client.run(signal.getsignal, signal.SIGINT)
            assert set(handlers.values()) == {signal.SIG_IGN}
            killed.append(nanny.pid)
            psutil.Process(nanny.pid).kill()

    monkeypatch.setattr(cluster.Workers, "finished", killing_a_worker)
    channel = sh.MmWaveChannel(2, 4, 3)
    table = run(channel, workers=2, out=tmp_path)
    assert killed
    assert listening == {"127.0.0.1"}
    assert table["channels"].nunique() > 1
    pd.testing.assert_frame_equal(table, run(channel), check_exact=True)
    pd.testing.assert_frame_equal(table, run(channel, out=tmp_path), check_exact=True)


def test_a_scheduler_with_threaded_workers_gives_the_same_table_and_stays_up():
    h = np.random.default_rng(0).normal(size=(80, 2, 4))
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    threads = {"n_workers": 1, "threads_per_worker": 3, "processes": False, "memory_limit": 0}
    with distributed.LocalCluster(**loopback, **threads) as existing:
        table = run(h, scheduler=existing.scheduler_address)
        assert len(existing.scheduler.workers) == 1
    pd.testing.assert_frame_equal(table, run(h), check_exact=True)


def test_ctrl_c_while_local_workers_start_lets_them_start_and_closes_them(monkeypatch):
    @contextmanager
    def interrupted(workers):
        signal.raise_signal(signal.SIGINT)
        with pytest.raises(KeyboardInterrupt):
            yield
        closed.append(workers)
        raise KeyboardInterrupt

    closed = []
    monkeypatch.setattr(connection, "_local_cluster", interrupted)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(sh.MmWaveChannel(2, 4, 3), workers=2)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert closed == [2]


def test_a_worker_refuses_the_sweep_of_another_release():
    with pytest.raises(ValueError, match=r"runs sionna_hybrid 0\.0\.1"):
        Study.from_description({"release": "0.0.1"})


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r"sionna-hybrid\[cluster\]"):
        run(sh.MmWaveChannel(2, 4, 3), workers=2)
