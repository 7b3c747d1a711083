"""The same power on each of the strongest eigenmodes."""

from sionna_hybrid.design.baseband.eigenmodes import OnEigenmodes


class Equal(OnEigenmodes):
    name = "equal"
    needs_noise = False


OBJECTIVE = Equal()
