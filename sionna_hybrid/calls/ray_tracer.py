"""Results of Sionna's ray tracer that would pass for channels, and are none."""

from typing import Any

import numpy as np
import tensorflow as tf

_WHAT_TO_PASS = (
    'Ask for one complex array: h = paths.cfr(frequencies, out_type="numpy"), or "tf" or "torch". '
    "The OFDM layers take h[None]. For all else, h[rx, :, tx, :, 0].transpose(2, 0, 1) is one "
    "link's [K, Nr, Nt]."
)


def refuse_split_parts(name: str, value: Any) -> None:
    """Refuses the ray tracer's default output, whose two parts would pass for real channels.

    Joining them would not help: Dr.Jit's gradient would be lost, and the axes are no layer's.
    """
    while isinstance(value, list | tuple) and value:
        value = value[0]
    kind = type(value)
    # By name, since the ray tracer is optional.
    if kind.__module__.partition(".")[0] == "drjit" and kind.__name__.startswith("Tensor"):
        raise ValueError(
            f"`{name}` holds Dr.Jit tensors, in which Sionna RT gives the real and the imaginary "
            f"part separately. {_WHAT_TO_PASS}"
        )


def without_paths(drawn: Any) -> Any:
    """The channels in what a user's `channel` returned. One that has paths puts them second."""
    refuse_split_parts("channel", drawn)
    if not isinstance(drawn, tuple):
        return drawn
    if len(drawn) == 2 and _is_array(drawn[0]) and _is_real(drawn[1]):
        first, second = drawn
        if _is_real(first) and tuple(first.shape) == tuple(second.shape):
            raise ValueError(
                "`channel` returned two real arrays of one shape, like a real and an imaginary "
                "part. It must return one complex array, real + 1j * imag."
            )
        if len(first.shape) >= 6:
            raise ValueError(
                "`channel` returned what looks like an impulse response (a, tau), but must "
                f"return channel matrices. {_WHAT_TO_PASS}"
            )
    return drawn[0]


def _is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray | tf.Tensor)


def _is_real(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind == "f"
    return isinstance(value, tf.Tensor) and value.dtype.is_floating
