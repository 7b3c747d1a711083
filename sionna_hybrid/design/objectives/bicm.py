"""The rate of a receiver that detects once and then decodes, with superposed streams."""

from sionna_hybrid.design.objectives.mi import MutualInformation


class Bicm(MutualInformation):
    name = kind = "bicm"


OBJECTIVE = Bicm()
