"""What the designing precoders share, on one carrier and on a resource grid."""

from typing import Any

from sionna_hybrid.adapters.modulation import per_stream
from sionna_hybrid.design.problem import Problem
from sionna_hybrid.layers.designing.designer import (
    Designer,
    chosen_objective,
)
from sionna_hybrid.layers.designing.limits import adopt_limits
from sionna_hybrid.layers.impaired.precoder import ImpairedPrecoder
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.checks import check_count, check_positive


class Precoder(ImpairedPrecoder, Designer):
    """A designer of the transmitted signal."""

    def _transmitting(
        self,
        num_streams: int,
        objective: Any,
        power: float,
        solver: Solver,
        max_vectors: int,
        refine: bool,
        allocation: str = "equal",
        subcarriers_per_group: int = 1,
        gaussian_default: str = "gaussian",
        antenna_power: Any = None,
    ) -> Problem:
        """Keeps these arguments, and gives their problem without its network."""
        self.num_streams = check_count("num_streams", num_streams)
        per_stream(self.num_bits_per_symbol or 0, self.num_streams)
        self.power = check_positive("power", power)
        self.max_vectors, self.refine, self.allocation = max_vectors, refine, allocation
        self.refit_baseband = solver.refit_baseband
        self.subcarriers_per_group = check_count("subcarriers_per_group", subcarriers_per_group)
        return Problem(
            self.num_streams,
            chosen_objective(objective, "mi" if self._modulation else gaussian_default),
            adopt_limits(self, antenna_power, is_mean=allocation != "equal"),
            None,
            solver,
            max_vectors=max_vectors,
            refine=bool(refine),
            allocation=allocation,
            group_size=self.subcarriers_per_group,
        )
