"""Channels as text: the ways in which programs write them, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sionna_hybrid.files.channels import load_channels, read_channels

H = np.array([[1.5 - 0.2j, -3e-7 + 2j, 0.25j], [4 + 0j, -1.25 - 1e-6j, 0.5 + 1j]])
TEXT = "1.5-0.2i,-3e-07+2i,0+0.25i\n4+0i,-1.25-1e-06i,0.5+1i\n"
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channel.CSV"


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.rstrip(),
        TEXT.upper().replace("I", "j"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", "   ").replace("+", " + "),
        TEXT.replace("+", " + ").replace("-", "\N{MINUS SIGN}"),
        TEXT.replace("\n", ",\r\n") + ",,,\r\n",
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\n\n"),
        TEXT.replace("0+0.25i", "0.25i").replace("4+0i", "4").replace("+1i", "+i"),
        EUROPEAN,
        EUROPEAN.replace(";", " "),
        "sep=;\n" + EUROPEAN,
        "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.splitlines()),
        "2x3 channel; measured at 3.5 GHz\n\ntx1,tx2,tx3\n" + TEXT,
        "# 2, 3\n" + TEXT,
        "antenna,tx1,tx2,tx3\nrx1," + TEXT.replace("\n", "\nrx2,", 1),
    ],
)
def test_every_spelling_gives_the_same_channel(path, text):
    path.write_bytes(text.encode())
    assert_array_equal(load_channels(path), H[None], strict=True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("title", ["", "Kanäle\n"])
def test_the_encoding_changes_nothing(path, encoding, title):
    path.write_bytes((title + EUROPEAN).encode(encoding))
    assert_array_equal(load_channels(path), H[None])


@pytest.mark.parametrize("delimiter", [",", " "])
def test_what_numpy_writes_is_read(path, delimiter):
    np.savetxt(path, H, delimiter=delimiter, header="a channel")
    assert_array_equal(load_channels(path), H[None])


@pytest.mark.parametrize(("h", "index"), [(H, True), (H, False), (H.real, True)])
def test_the_row_and_column_numbers_of_pandas_are_not_entries(path, h, index):
    pd.DataFrame(h).to_csv(path, index=index)
    channels = read_channels(path)
    assert_array_equal(channels.h, h[None])
    assert "title on line 1" in channels.description


def test_rows_may_be_the_channels_of_one_receive_antenna(path):
    path.write_text(TEXT)
    assert_array_equal(load_channels(path, axes="batch,tx"), H[:, None], strict=True)


def test_equal_blocks_are_not_run_together(path):
    path.write_text(TEXT + "\n" + TEXT)
    with pytest.raises(ValueError, match="2 blocks"):
        load_channels(path)
    assert_array_equal(load_channels(path, axes="batch,rx,tx"), [H, H])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT[:-8], "line 2 has 2 entries and line 1 has 3"),
        (TEXT[:-4], "cut short"),
        (TEXT.replace("4+0i", ""), "line 2, entry 1: it is empty"),
        (TEXT.replace("1.5-0.2i", "1.5-O.2i"), "line 1, entry 1"),
        (TEXT.replace("4+0i", "NaN"), "NaN entries in channel 0"),
        ("#N/A,#N/A,#N/A\n" + TEXT, "line 1, entry 1"),
        ("NA,NA,NA\n" + TEXT, "line 1, entry 1"),
        ("1.5,(0.25),3\n", "line 1, entry 2"),
        ("(1,2) (3,4)\n", "line 1, entry 1"),
        ("1.5 -0.2i 3 +4i\n", "one entry or two"),
        ("1,5;1.234;2\n", "mixes commas"),
        ("1,234\t2\t3\n", "decimals or thousands"),
        ("0,1,2\n0.5,1.5,2.5\n", "column numbers or entries"),
        ("1,0.5,1.5\n2,2.5,3.5\n", "row numbers or entries"),
        ("re1,im1,re2,im2\n0.5,1.5,2.5,3.5\n", "imaginary parts"),
        ("tx1,tx10,tx2\n" + TEXT, "out of order"),
        ("tx1,tx2,tx3,tx4\n" + TEXT, "4 numbered columns, and 3 hold entries"),
        ("tx1,tx2\n", "no numbers"),
    ],
)
def test_a_faulty_or_ambiguous_table_is_refused_with_its_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(ValueError, match=cause):
        load_channels(path)
