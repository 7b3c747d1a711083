import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import sionna_hybrid as sh
from sionna_hybrid.factorization.objective import with_best_baseband
from sionna_hybrid.factorization.restarts import from_starts
from sionna_hybrid.hardware.shifters import analog_precoder
from sionna_hybrid.methods import METHODS, Method
from tests.reference import complex_normal


def test_the_manuals_table_says_what_the_rows_say():
    page = (Path(__file__).parents[1] / "docs/methods.md").read_text("utf-8")
    table = page[page.index("| `method` |") :].split("\n\n")[0]
    rows = [[cell.strip() for cell in row.split("|")[1:-1]] for row in table.splitlines()[2:]]
    assert [row[0].strip('`"') for row in rows] == list(METHODS)
    for (_, works_on, chains, *flags, connectivity), method in zip(
        rows, METHODS.values(), strict=True
    ):
        assert works_on == method.works_on
        assert chains.startswith("Nrf = Ns" if method.square_baseband else "Nrf ≥ Ns")
        assert re.findall(r"Nt·Nrf ≤ (\d+)", chains) == [str(method.max_phases)] * bool(
            method.max_phases
        )
        assert [flag == "yes" for flag in flags] == [
            method.wideband,
            method.has_start,
            method.takes_phase_bits,
        ]
        assert connectivity == method.connectivity


def test_a_module_and_a_row_make_a_method_with_its_refusals(monkeypatch):
    @from_starts
    def solve(target, phases):
        zero = tf.zeros(tf.shape(target)[:1], tf.int32)
        return with_best_baseband(analog_precoder(phases), target, zero, zero == 0)

    monkeypatch.setitem(sys.modules, "sionna_hybrid.mine", types.SimpleNamespace(solve=solve))
    monkeypatch.setitem(METHODS, "mine", Method("mine", has_start=True))
    f = complex_normal(8, 2)
    np.testing.assert_allclose(sh.factorize(f, 2, "mine").f_rf * 8**0.5, f / abs(f), atol=0.02)
    design = sh.HybridPrecoder(2, 2, method="mine", phase_bits=1).design(f.T, 1.0)
    np.testing.assert_allclose(design.f_rf**2, 1 / 8, atol=1e-6)
    with pytest.raises(ValueError, match="'mine' is for fully connected"):
        sh.HybridCombiner(2, 2, "mine", connectivity="partial")


def test_a_method_on_the_channel_is_refused_where_there_is_only_a_target():
    with pytest.raises(ValueError, match=r"`method` must be one of .*'exact', but is"):
        sh.factorize(np.eye(2), 2, "gradient-ascent")
