"""The one description of an analog network. It needs no TensorFlow, so the command can check it."""

import dataclasses

import numpy as np

from sionna_hybrid.numerics.checks import check_at_most, check_choice, check_count

CONNECTIVITIES = ("full", "partial")
MAX_PHASE_BITS = 8


@dataclasses.dataclass(frozen=True)
class Hardware:
    """Which antennas each chain drives, and which phases its shifters can take, checked."""

    num_rf_chains: int
    phase_bits: int | None = None
    connectivity: str = "full"

    def __post_init__(self) -> None:
        check_choice("connectivity", self.connectivity, CONNECTIVITIES)
        # NumPy's small integers would overflow in 2**phase_bits and in products of sizes.
        object.__setattr__(self, "num_rf_chains", check_count("num_rf_chains", self.num_rf_chains))
        if self.phase_bits is not None:
            bits = check_count("phase_bits", self.phase_bits, 1, MAX_PHASE_BITS)
            object.__setattr__(self, "phase_bits", bits)

    @property
    def is_fully_connected(self) -> bool:
        return self.connectivity == "full"

    def with_free_phases(self) -> "Hardware":
        return dataclasses.replace(self, phase_bits=None)

    def mask(self, num_ant: int) -> np.ndarray:
        """Where a shifter connects an antenna to a chain, `[num_ant, Nrf]`."""
        if self.is_fully_connected:
            return np.ones((num_ant, self.num_rf_chains), bool)
        return np.repeat(np.eye(self.num_rf_chains, dtype=bool), num_ant // self.num_rf_chains, 0)

    def moduli(self, num_ant: int) -> np.ndarray:
        """|F_RF|, whose columns have norm 1."""
        mask = self.mask(num_ant)
        return mask / np.sqrt(mask.sum(0))

    def num_shifters(self, num_ant: int) -> int:
        return int(self.mask(num_ant).sum())

    def check_streams(self, num_streams: int, name: str = "num_streams") -> None:
        """Refuses more streams than these chains can carry."""
        check_at_most(name, num_streams, "`num_rf_chains`", self.num_rf_chains)

    def check_antennas(self, num_ant: int) -> None:
        """Refuses an array that these chains cannot drive."""
        check_at_most("num_rf_chains", self.num_rf_chains, "the number of antennas", num_ant)
        if not self.is_fully_connected and num_ant % self.num_rf_chains:
            raise ValueError(
                f"`connectivity` 'partial' needs subarrays of one size, but {num_ant} antennas "
                f"do not divide among `num_rf_chains` = {self.num_rf_chains} subarrays."
            )
