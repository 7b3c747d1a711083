import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from tests.files.channels.files import MATLAB, put_v73


@pytest.fixture
def save(tmp_path):
    def write(kind, **variables):
        path = tmp_path / f"channels.{'mat' if kind in MATLAB else kind}"
        if kind == "npy":
            np.save(path, *variables.values())
        elif kind == "npz":
            np.savez_compressed(path, **variables)
        elif kind == "h5":
            with h5py.File(path, "w") as file:
                file.update({f"data/{name}": value for name, value in variables.items()})
        elif kind == "v73":
            with h5py.File(path, "w", userblock_size=512) as file:
                for name, value in variables.items():
                    put_v73(file, name, value)
            with path.open("r+b") as file:
                file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
        else:
            scipy.io.savemat(path, variables, do_compression=kind == "v7")
        return path

    return write
