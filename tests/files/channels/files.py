"""Channels to store, and the ways in which MATLAB stores them."""

import itertools
import re

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from sionna_hybrid.files.channels import load_channels

RNG = np.random.default_rng(0)
H = RNG.normal(size=(5, 2, 16)) + 1j * RNG.normal(size=(5, 2, 16))
BATCH_LAST = H.transpose(1, 2, 0)
WIDEBAND = RNG.normal(size=(5, 3, 2, 4)) + 1j * RNG.normal(size=(5, 3, 2, 4))

MATLAB = ["v5", "v7", "v73"]
KINDS = [*MATLAB, "npy", "npz", "h5"]
_NUMBERS = itertools.count()


def random(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def offers(message):
    """Each `axes` that a message offers, with what it says would come of it."""
    return dict(re.findall(r'"([\w,-]+)" \(([^)]*)\)', message))


def cell(*members, shape=None):
    array = np.empty(len(members), object)
    for index, member in enumerate(members):
        array[index] = member
    return array.reshape(shape or (1, -1), order="F")


def put_v73(group, name, value):
    if isinstance(value, dict):
        node, matlab_class = group.create_group(name), "struct"
        for field, member in value.items():
            put_v73(node, field, member)
    elif scipy.sparse.issparse(value):
        node, matlab_class = group.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = value.shape[0]
        node["data"], node["ir"], node["jc"] = value.data, value.indices, value.indptr
    elif isinstance(value, str):
        codes = np.array([[ord(c)] for c in value], np.uint16)
        node, matlab_class = group.create_dataset(name, data=codes), "char"
    elif not np.size(value):  # MATLAB stores the sizes in place of the entries.
        node, matlab_class = group.create_dataset(name, data=np.uint64(value.shape)), "double"
        node.attrs["MATLAB_empty"] = np.uint8(1)
    elif (value := np.atleast_2d(value)).dtype == object:
        store = group.file.require_group("#refs#")
        references = [put_v73(store, str(next(_NUMBERS)), member).ref for member in value.T.flat]
        data = np.array(references, h5py.ref_dtype).reshape(value.T.shape)
        node, matlab_class = group.create_dataset(name, data=data), "cell"
    else:
        part, data = value.real.dtype, np.ascontiguousarray(value.T)
        data = data.view([("real", part), ("imag", part)]) if np.iscomplexobj(value) else data
        node = group.create_dataset(name, data=data, compression="gzip")
        matlab_class = "single" if part == np.float32 else "double"
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return node


def usual(kind, h):
    return h.transpose(1, 2, 0) if kind in MATLAB else h


def refusal(path, **options):
    with pytest.raises(ValueError) as caught:
        load_channels(path, **options)
    message = str(caught.value)
    assert message.startswith(str(path)) and "\n" not in message
    return message.removeprefix(str(path))
