"""Refusing to run in a forked process, where TensorFlow would wait for threads that are gone."""

import os

from sionna_hybrid.numerics.internals import has_started

_has_lost_threads = False


def check_not_forked() -> None:
    """Raises in a process that was forked after TensorFlow had started its threads."""
    if _has_lost_threads:
        raise RuntimeError(
            "This process was forked after TensorFlow had started, so sionna_hybrid would hang in "
            'it. Give a DataLoader multiprocessing_context="spawn", or start processes from '
            'multiprocessing.get_context("spawn").'
        )


def _note_fork() -> None:
    global _has_lost_threads
    _has_lost_threads = has_started()


if hasattr(os, "register_at_fork"):  # Windows cannot fork.
    os.register_at_fork(after_in_child=_note_fork)
