"""Whatever is done to a valid file, it is read or refused in one line, in bounded memory."""

import tracemalloc

import numpy as np
import pytest

from sionna_hybrid.files.channels import memory, read_channels
from tests.files.channels.damage import FORMATS, SMALL, damaged

AVAILABLE_BYTES = 20 * 10**6


@pytest.mark.parametrize("name", FORMATS)
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, monkeypatch, name):
    monkeypatch.setattr(memory, "available_memory", lambda: AVAILABLE_BYTES)
    suffix, data, wrap = FORMATS[name]
    path = tmp_path / f"channels{suffix}"
    path.write_bytes(wrap(data))
    np.testing.assert_allclose(read_channels(path).h[0], SMALL[0], atol=1e-3)

    num_refused = 0
    tracemalloc.start()
    try:
        for seed in range(150):
            path.write_bytes(wrap(damaged(data, np.random.default_rng(seed))))
            try:
                h = read_channels(path).h
            except ValueError as error:
                assert str(error).startswith(str(path)) and str(error).isprintable(), seed
                assert not isinstance(error.__cause__, MemoryError), seed
                num_refused += 1
            else:
                assert h.ndim == 3 and h.dtype.kind == "c" and np.isfinite(h).all(), seed
            assert tracemalloc.get_traced_memory()[1] < AVAILABLE_BYTES, seed
    finally:
        tracemalloc.stop()
    assert num_refused > 30
