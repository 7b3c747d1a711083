"""From `num_bits_per_symbol` or a Sionna constellation to the points that the mathematics takes."""

from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy.mapping import Constellation

from sionna_hybrid.calls.inputs import Precision
from sionna_hybrid.numerics.checks import check_choice
from sionna_hybrid.rates.alphabet import Alphabet, Lattice

# BPSK, then square QAM.
_STANDARD_BITS = (1, 2, 4, 6, 8, 10)


class Modulation:
    """A layer's constellation. A custom one is read at every call, since it may be training."""

    def __init__(
        self, num_bits_per_symbol: int | None, constellation: Constellation | None, types: Precision
    ) -> None:
        if constellation is None:
            check_choice("num_bits_per_symbol", num_bits_per_symbol, _STANDARD_BITS)
            kind = "pam" if num_bits_per_symbol == 1 else "qam"
        elif not isinstance(constellation, Constellation):
            raise ValueError(
                f"`constellation` must be a sionna.phy.mapping.Constellation, but is "
                f"{constellation!r}."
            )
        elif num_bits_per_symbol not in (None, constellation.num_bits_per_symbol):
            raise ValueError(
                f"`num_bits_per_symbol` is {num_bits_per_symbol}, but must be None or that of "
                f"`constellation`, here {constellation.num_bits_per_symbol}."
            )
        else:
            kind = constellation.constellation_type
            num_bits_per_symbol = constellation.num_bits_per_symbol

        self._cdtype = types.cdtype
        self._lattice = None
        self.constellation: Any = constellation
        if kind != "custom":
            with tf.init_scope():
                self.constellation = Constellation(kind, num_bits_per_symbol, precision=types.name)
                self._lattice = Lattice(tuple(self.constellation().numpy().tolist()))
        self.num_bits: int = self.constellation.num_bits_per_symbol

    @classmethod
    def optional(
        cls, num_bits_per_symbol: int | None, constellation: Constellation | None, types: Precision
    ) -> "Modulation | None":
        """`None`, for Gaussian inputs, if neither argument is given."""
        if num_bits_per_symbol is None and constellation is None:
            return None
        return cls(num_bits_per_symbol, constellation, types)

    def alphabet(self) -> Alphabet:
        """The points as they are now."""
        points = tf.cast(tf.convert_to_tensor(self.constellation()), self._cdtype)
        return Alphabet(tf.ensure_shape(points, [2**self.num_bits]), self._lattice)


def constellation_to_config(constellation: Constellation) -> dict[str, Any]:
    """A constellation, with its present points, as JSON."""
    config = {
        "constellation_type": constellation.constellation_type,
        "num_bits_per_symbol": constellation.num_bits_per_symbol,
        "normalize": constellation.normalize,
        "center": constellation.center,
        "precision": constellation.precision,
    }
    if constellation.constellation_type == "custom":
        points = np.asarray(constellation.points)
        config["points"] = [points.real.tolist(), points.imag.tolist()]
    return config


def constellation_from_config(config: dict[str, Any]) -> Constellation:
    """The inverse of `constellation_to_config`."""
    arguments = dict(config)
    if "points" in arguments:
        real, imag = np.array(arguments["points"])
        arguments["points"] = real + 1j * imag
    return Constellation(**arguments)
