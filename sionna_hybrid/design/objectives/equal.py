"""The same power on each of the strongest eigenmodes."""

from sionna_hybrid.design.band import Rate
from sionna_hybrid.design.baseband.eigenmodes import OnEigenmodes
from sionna_hybrid.design.constraints import Constraint
from sionna_hybrid.design.constraints.equal_shares import EqualShares
from sionna_hybrid.design.mode_rates import equal_shares_rate
from sionna_hybrid.design.problem import Problem


class Equal(OnEigenmodes):
    name = "equal"
    needs_noise = False

    def phase_rate(self) -> Rate:
        return equal_shares_rate

    def equal_shares(self, problem: Problem, num_users: int) -> Constraint:
        size = problem.num_streams
        return EqualShares(problem.constraint.power, size, is_orthogonal=size > 1)


OBJECTIVE = Equal()
