import argparse

import pytest

from sionna_hybrid.command.options import values


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("-30:5:-10", [-30, -25, -20, -15, -10]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("10:-5:-1", [10, 5, 0]),
        ("1:3", [1, 2, 3]),
        ("5:1:5", [5]),
        ("[-3 0, 0 2:2:4]", [-3, 0, 2, 4]),
    ],
)
def test_snr_ranges_read_as_in_matlab(text, points):
    assert values.parse_snr(text) == points


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a",
        "nan",
        "inf",
        "1e9",
        "0:0:5",
        "0:0:0",
        "5:1:0",
        "0:1e-9:1",
        "1:2:3:4",
        "0:20:5",
        "1:",
    ],
)
def test_snr_ranges_that_are_empty_endless_or_in_pythons_order_are_refused(text):
    with pytest.raises(argparse.ArgumentTypeError):
        values.parse_snr(text)


@pytest.mark.parametrize("text", ["16qam", "16-QAM", "QAM16"])
def test_a_modulation_has_several_spellings(text):
    assert values.MODULATIONS[values.parse_modulation(text)] == 4
