"""Sweep folders of format 2 go on: with added schemes, weights and a user's code."""

import inspect
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sionna_hybrid as sh
from tests.stored import calls_format_2 as calls

STORED = Path(__file__).with_name("format_2")

pytestmark = pytest.mark.filterwarnings("error:The scheme")


def check(table, name, measured):
    assert measured == [(1, 0)]
    np.testing.assert_allclose(table["rate"], pd.read_csv(f"{name}.csv")["rate"], rtol=5e-3)


@pytest.fixture(params=[False, True])
def new_arguments(request, monkeypatch):
    """Gives our precoders more arguments, as a later release will, or leaves them as they are."""

    def extend(layer_class):
        original = layer_class.__init__

        def init(self, *args, codes=None, rows=(1, 2), **kwargs):
            original(self, *args, **kwargs)
            self.codes, self.rows = codes, rows

        *old, rest = inspect.signature(original).parameters.values()
        new = [inspect.signature(init).parameters[name] for name in ("codes", "rows")]
        init.__signature__ = inspect.Signature([*old, *new, rest])
        monkeypatch.setattr(layer_class, "__init__", init)

    if request.param:
        extend(sh.HybridPrecoder)
        extend(sh.TrainableHybridPrecoder)
    return request.param


def test_a_half_finished_folder_goes_on_with_its_added_scheme(measured, new_arguments):
    check(calls.sweep("layers", calls.layers()), "layers", measured)
    assert len(list(Path("layers/added").iterdir())) == 1
    if new_arguments:
        with pytest.warns(UserWarning, match="codes was None and is now 3"):
            calls.sweep("layers", {"hybrid": sh.HybridPrecoder(1, 1, codes=3)})


@pytest.mark.skipif(sys.version_info[:2] != calls.PYTHON, reason="another Python's bytecode")
def test_a_half_finished_folder_of_a_users_code_goes_on(measured, new_arguments):
    check(calls.sweep_of_own_code("own"), "own", measured)
