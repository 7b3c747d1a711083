"""A sweep of four quick pieces, for tests of what goes on around it."""

import numpy as np

import sionna_hybrid as sh

H = np.random.default_rng(0).normal(size=(8, 2, 4))


def run(snr_db=0, **where):
    return sh.sweep(H, {"beam": sh.DigitalPrecoder(1)}, [snr_db], batch_size=2, **where)


def rate(snr_db=0):
    return np.log2(1 + 10 ** (snr_db / 10) * np.linalg.norm(H, 2, axis=(1, 2)) ** 2).mean()


def pieces(folder):
    return {path.name: path.read_bytes() for path in folder.glob("pieces/*.npz")}
