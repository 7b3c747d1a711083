"""Sionna's random state, borrowed for one piece and given back."""

import hashlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from sionna.phy import config

from sionna_hybrid.adapters.installed import sionna

# The state is one for the process, and a cluster's worker may run several threads.
_LOCK = threading.RLock()


@contextmanager
def borrowed_random_state() -> Iterator[None]:
    """Whatever is seeded or drawn inside leaves the caller's generators as they were."""
    with _LOCK, sionna.borrowed_generator():
        seed, np_rng = config.seed, config.np_rng
        py_state = config.py_rng.getstate()
        np_state = np_rng.bit_generator.state
        try:
            yield
        finally:
            # Sionna has no setter that would not also start its generators again.
            config._seed, config._np_rng = seed, np_rng
            np_rng.bit_generator.state = np_state
            config.py_rng.setstate(py_state)


def reseed(*key: int | float | str) -> None:
    """Starts Sionna's generators on a stream that belongs to `key` alone."""
    digest = hashlib.sha256(repr(key).encode()).digest()
    config.seed = int.from_bytes(digest[: sionna.SEED_BYTES], "little")
