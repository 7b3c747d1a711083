"""A `precision` argument, with Sionna's setting as its default."""

from sionna.phy import config

from sionna_hybrid.calls.inputs import PRECISIONS, Precision
from sionna_hybrid.numerics.checks import check_choice


def precision_of(name: str | None) -> Precision:
    """The named precision; for `None`, that of `sionna.phy.config`."""
    return PRECISIONS[check_choice("precision", name, (None, *PRECISIONS)) or config.precision]
