"""A folder through a day's work: edits, more schemes, and training."""

import json
from types import SimpleNamespace

import keras
import numpy as np
import pandas as pd
import pytest
import tensorflow as tf
from sionna.phy import config
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.mapping import Constellation

import sionna_hybrid as sh
from sionna_hybrid.command import main
from sionna_hybrid.sweeps.measuring import Bench
from tests.sweeps.small import H

pytestmark = pytest.mark.filterwarnings("error:The scheme")


class Antenna:
    """Sends on one antenna."""

    num_streams, power = 1, 1.0

    def __init__(self, index):
        self.index = index

    def design(self, h, no):
        return SimpleNamespace(f=np.eye(h.shape[-1], dtype=np.complex64)[:, [self.index]])


def rate_of(f):
    return np.log2(1 + np.linalg.norm(H @ f, axis=-1) ** 2).mean()


def run(out, schemes, channel=H, **options):
    usual = {"snr_db": 0, "num_channels": 8, "batch_size": 4, "bicm": False}
    return sh.sweep(channel, schemes, out=out, **usual | options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.fixture
def ran(monkeypatch):
    """The name of each scheme that was computed, once for each piece."""
    found, measure = [], Bench.measure
    monkeypatch.setattr(Bench, "measure", lambda *x: found.extend(x[3]) or measure(*x))
    return found


def test_an_edited_subclass_runs_again_alone_and_the_earlier_numbers_stay(tmp_path, ran):
    def schemes(column):
        class Own(sh.DigitalPrecoder):
            def design(self, h, no):
                return Antenna(column).design(h, no)

        return {"own": Own(1), "beam": sh.DigitalPrecoder(1)}

    first, before = run(tmp_path, schemes(0)), contents(tmp_path)
    ran.clear()
    with pytest.warns(UserWarning, match=r"'own'.*design\.column was 0 and is now 1"):
        edited = run(tmp_path, schemes(1))
    assert [first["rate"][0], edited["rate"][0]] == pytest.approx([*map(rate_of, np.eye(4)[:2])])
    assert before.items() <= contents(tmp_path).items()
    assert_same(run(tmp_path, schemes(0)), first)
    assert_same(run(tmp_path, schemes(1)), edited)
    assert ran == ["own"] * 2


def test_a_scheme_with_other_settings_runs_again_with_the_difference(tmp_path):
    run(tmp_path, {"beam": sh.DigitalPrecoder(1)})
    with pytest.warns(UserWarning, match="num_streams was 1 and is now 2"):
        table = run(tmp_path, {"beam": sh.DigitalPrecoder(2)})
    assert_same(table, run(None, {"beam": sh.DigitalPrecoder(2)}))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"num_bits_per_symbol": 1, "snr_db": [-5, 3], "num_channels": 40, "target_errors": 6},
        {
            "num_bits_per_symbol": 1,
            "num_channels": 400,
            "batch_size": 200,
            "sampling": "importance",
        },
    ],
)
def test_an_added_scheme_gives_the_samples_of_one_run_and_nothing_runs_twice(
    tmp_path, ran, options
):
    options = options | {"channel": sh.MmWaveChannel(2, 4, 3), "return_samples": True}
    both = {"beam": sh.DigitalPrecoder(1), "own": Antenna(0)}
    expected = run(None, both, **options)
    in_one_run = sorted(ran)
    ran.clear()
    run(tmp_path, {"own": Antenna(0)}, **options)
    for found, whole in zip(run(tmp_path, both, **options), expected, strict=True):
        assert_same(found, whole)
    assert sorted(ran) == in_one_run


def test_schemes_may_be_renamed_reordered_and_left_out_of_a_half_finished_folder(tmp_path, ran):
    run(tmp_path, {"a": Antenna(0), "b": Antenna(1), "c": Antenna(2)})
    max(tmp_path.glob("pieces/*")).unlink()
    ran.clear()
    rates = [rate_of(f) for f in np.eye(4)]
    table = run(tmp_path, {"z": Antenna(2), "d": Antenna(3), "twin": Antenna(2)})
    assert list(table["rate"]) == pytest.approx([rates[2], rates[3], rates[2]])
    assert ran == ["d", "z", "d", "twin"]
    ran.clear()
    for _ in range(2):
        table = run(tmp_path, {name: Antenna(index) for index, name in enumerate("abcd")})
        assert list(table["rate"]) == pytest.approx(rates)
    assert ran == ["a", "b"]


def test_a_scheme_with_more_streams_gets_the_channels_that_the_folder_chose(tmp_path, ran):
    options = {"channel": sh.MmWaveChannel(2, 4, 3), "num_channels": 200, "batch_size": 200}
    options |= {"num_bits_per_symbol": 1, "sampling": "importance", "return_samples": True}
    run(tmp_path, {"own": Antenna(0)}, **options)
    _, samples = run(tmp_path, {"own": Antenna(0), "two": sh.DigitalPrecoder(2)}, **options)
    assert ran == ["own", "two"]
    assert list(samples["channel"][samples["scheme"] == "own"]) * 2 == list(samples["channel"])
    assert np.isfinite(sh.paired(samples, "two", "own")["difference"][0])


def test_the_points_that_a_scheme_borrows_from_another_are_a_setting(tmp_path):
    points = Constellation("custom", 1, points=np.complex64([0.5, -0.5]))
    options = {"num_bits_per_symbol": 1, "link": False}
    lender = sh.DigitalPrecoder(1, constellation=points)
    run(tmp_path, {"own": Antenna(0), "lender": lender}, **options)
    with pytest.raises(ValueError, match="constellation was"):
        run(tmp_path, {"own": Antenna(0)}, **options)


def test_a_trained_precoder_goes_on_until_its_weights_change(tmp_path, ran):
    trained, reloaded = (sh.TrainableHybridPrecoder(4, 1, 1) for _ in range(2))
    first = run(tmp_path, {"trained": trained})
    max(tmp_path.glob("pieces/*")).unlink()
    reloaded.set_weights(trained.get_weights())
    assert_same(run(tmp_path, {"trained": reloaded}), first)
    assert len(ran) == 2 + 1
    reloaded.set_weights([x + np.arange(x.size).reshape(x.shape) for x in trained.get_weights()])
    with pytest.warns(UserWarning, match=r"\(weights\) has changed"):
        table = run(tmp_path, {"trained": reloaded})
    assert table["rate"][0] == pytest.approx(rate_of(reloaded.design().f[:, 0].numpy()), rel=1e-5)


def test_weights_count_though_a_network_makes_them_in_its_first_call(tmp_path):
    class Network(Antenna):
        def __init__(self, seed):
            keras.utils.set_random_seed(seed)
            self.dense = keras.layers.Dense(4)

        def design(self, h, no):
            f = tf.math.l2_normalize(self.dense(h[:, 0]), -1)
            return SimpleNamespace(f=tf.cast(f[..., None], tf.complex64))

    first = run(tmp_path, {"network": Network(0)})
    assert_same(run(tmp_path, {"network": Network(0)}), first)
    with pytest.warns(UserWarning, match="'network' is not the one"):
        assert_same(run(tmp_path, {"network": Network(1)}), run(None, {"network": Network(1)}))


def test_what_a_scheme_counts_while_it_runs_is_no_edit(tmp_path):
    class Counting(Antenna):
        calls = 0

        def design(self, h, no):
            self.calls += 1
            return super().design(h, no)

    own = Counting(0)
    run(tmp_path, {"own": own})
    run(tmp_path, {"own": own, "other": Antenna(1)})
    assert own.calls == 2
    own.index = 2
    with pytest.warns(UserWarning, match="index was 0 and is now 2"):
        run(tmp_path, {"own": own})


def test_a_channel_function_goes_on_until_it_is_edited(tmp_path, ran):
    def channel(scale):
        return lambda count: scale * config.np_rng.normal(size=(count, 2, 4))

    first, before = run(tmp_path, {"own": Antenna(0)}, channel(1)), contents(tmp_path)
    assert_same(run(tmp_path, {"own": Antenna(0)}, channel(1)), first)
    with pytest.raises(ValueError, match=r"channel\.scale was 1 and is now 2"):
        run(tmp_path, {"own": Antenna(0)}, channel(2))
    assert len(ran) == 2 and contents(tmp_path) == before


def test_a_sionna_model_goes_on(tmp_path, ran):
    tables = [run(tmp_path, {"a": Antenna(0)}, RayleighBlockFading(1, 2, 1, 4)) for _ in range(2)]
    assert_same(*tables)
    assert len(ran) == 2


def test_a_channel_with_a_generator_of_its_own_is_refused_with_the_remedy(tmp_path):
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match=r"other channels for the same seed.*np_rng"):
        run(tmp_path, {"own": Antenna(0)}, lambda count: rng.normal(size=(count, 2, 4)))
    assert not contents(tmp_path)


def test_no_scheme_is_added_once_a_file_behind_the_channel_has_changed(tmp_path):
    file, out = str(tmp_path / "h.npy"), tmp_path / "out"

    def channel(count):
        return np.load(file)[:count]

    np.save(file, H)
    run(out, {"a": Antenna(0)}, channel)
    np.save(file, H * (1 + 1e-6))
    run(out, {"a": Antenna(0), "b": Antenna(1)}, channel)
    np.save(file, H * 1.01)
    before = contents(out)
    with pytest.raises(ValueError, match="does not draw the channels"):
        run(out, {"a": Antenna(0), "c": Antenna(2)}, channel)
    assert contents(out) == before


def test_overwriting_keeps_schemes_of_the_same_sweep_and_discards_those_of_another(tmp_path, ran):
    run(tmp_path, {"a": Antenna(0)})
    run(tmp_path, {"a": Antenna(0), "b": Antenna(1)}, overwrite=True)
    assert ran == ["a", "a", "b", "b"]
    run(tmp_path, {"a": Antenna(0)}, seed=1, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pieces", "sweep.json"]


def test_a_damaged_addition_runs_again(tmp_path):
    both = {"a": Antenna(0), "b": Antenna(1)}
    run(tmp_path, {"a": Antenna(0)})
    expected = run(tmp_path, both)
    [settings] = tmp_path.glob("added/*/sweep.json")
    settings.write_text("{")
    assert_same(run(tmp_path, both), expected)
    assert json.loads(settings.read_text())["settings"]["scheme_names"] == ["b"]


def test_two_jobs_that_begin_with_different_schemes_share_the_folder(tmp_path, monkeypatch, ran):
    measure, others = Bench.measure, [{"b": Antenna(1)}]

    def overtaken(*arguments):
        if others:
            run(tmp_path, others.pop())
        return measure(*arguments)

    monkeypatch.setattr(Bench, "measure", overtaken)
    run(tmp_path, {"a": Antenna(0)})
    table = run(tmp_path, {"a": Antenna(0), "b": Antenna(1)})
    assert list(table["rate"]) == pytest.approx([*map(rate_of, np.eye(4)[:2])])
    assert sorted(ran) == ["a", "a", "b", "b"]


def test_workers_run_only_the_added_scheme(tmp_path, ran):
    distributed = pytest.importorskip("distributed")
    both = {"one": sh.DigitalPrecoder(1), "two": sh.DigitalPrecoder(2)}
    run(tmp_path, {"one": both["one"]})
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**loopback, n_workers=1, processes=False) as cluster:
        table = run(tmp_path, both, scheduler=cluster)
    assert ran == ["one", "one", "two", "two"]
    assert_same(table, run(None, both))


def test_the_command_adds_a_scheme_and_keeps_the_earlier_table(tmp_path, ran):
    line = "compare --tx-antennas 4 --rx-antennas 2 --modulation gaussian --snr 0 --channels 4"
    words = [*line.split(), "--out", str(tmp_path), "--schemes"]
    assert main([*words, "digital"]) == 0
    earlier = (tmp_path / "results.csv").read_bytes()
    assert main([*words, "digital:equal,digital"]) == 0
    assert ran == ["digital:water-filling", "digital:equal"]
    assert list(pd.read_csv(tmp_path / "results.csv")["scheme"]) == ran[::-1]
    assert (tmp_path / "results-1.csv").read_bytes() == earlier
