"""All that differs between Sionna 1, on TensorFlow, and Sionna 2, on PyTorch.

Either way the layers see TensorFlow's tensors. Under Sionna 2 they run eagerly.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sionna_hybrid.numerics.internals import with_autograph
from sionna_hybrid.startup import is_sionna_2

if not TYPE_CHECKING and is_sionna_2():
    from sionna_hybrid.adapters import sionna_2 as sionna
else:
    from sionna_hybrid.adapters import sionna_1 as sionna

__all__ = ["sionna", "users_code"]


def users_code(function: Callable[..., Any]) -> Callable[..., Any]:
    """A user's channel, estimator or analog part, as a function of TensorFlow's tensors."""
    return with_autograph(sionna.block(function))
