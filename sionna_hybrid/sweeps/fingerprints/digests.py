"""Short stand-ins for data that is long, or that is not ours to write down."""

import hashlib
import json
from typing import Any

import numpy as np

MARK = "#"
# In characters of JSON: enough to name the part that changed, and little enough to read.
_MAX_LENGTH = 2000


def fingerprint(description: Any) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()


def digest(description: Any) -> str:
    return MARK + fingerprint(description)[:20]


def array_sha256(array: np.ndarray) -> str:
    """Of the entries in C order, without a copy of a large array."""
    found = hashlib.sha256()
    for part in array if array.ndim > 1 else [array]:
        found.update(part.tobytes())
    return found.hexdigest()


def folded(description: Any) -> Any:
    """`description`, with digests for its parts or for the whole if it is long."""
    if isinstance(description, dict) and _is_long(description):
        description = {k: x if isinstance(x, str) else digest(x) for k, x in description.items()}
    return digest(description) if _is_long(description) else description


def _is_long(description: Any) -> bool:
    return len(json.dumps(description)) > _MAX_LENGTH
