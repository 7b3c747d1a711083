"""Forks before and after TensorFlow starts, in either environment. It must run as a new process."""

import multiprocessing

import numpy as np
import pytest

import sionna_hybrid as sh
from sionna_hybrid.startup import is_sionna_2

H = np.full((1, 1, 1), 2, np.complex64)


def succeeds_in_a_fork(function):
    child = multiprocessing.get_context("fork").Process(target=function)
    child.start()
    child.join(120)  # Only so that a hang ends.
    child.kill()
    return child.exitcode == 0


def main(library):
    def works():
        assert float(library.MutualInformation()(H, 1.0)[0]) == pytest.approx(np.log2(5))

    def is_refused():
        for call in (
            lambda: rate(H, 1.0),
            lambda: channel(2),
            lambda: precoder.design(H, 1.0),
            lambda: library.factorize(H, 1),
            library.MutualInformation,
        ):
            with pytest.raises(RuntimeError, match='multiprocessing_context="spawn"'):
                call()

    assert succeeds_in_a_fork(works)
    rate, channel = library.MutualInformation(), library.MmWaveChannel(1, 2, 1)
    precoder = library.DigitalPrecoder(1)
    if is_sionna_2():  # There, making these modules makes no tensor of TensorFlow's.
        assert succeeds_in_a_fork(works)
    works()
    assert succeeds_in_a_fork(is_refused)
    works()


if __name__ == "__main__":
    if is_sionna_2():
        from sionna_hybrid import torch as sh
    main(sh)
