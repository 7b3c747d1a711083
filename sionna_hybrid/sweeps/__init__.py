"""Rates and error rates against SNR, in seeded pieces that can be saved and sent to a cluster."""

from sionna_hybrid.sweeps.pairs import paired
from sionna_hybrid.sweeps.running import sweep

__all__ = ["paired", "sweep"]
