"""Phase shifters that something else sets, such as a beam sweep."""

from sionna_hybrid.hardware.shifters import PhaseShifters


class GivenPhases(PhaseShifters):
    """Its matrix comes with the channel, and only the baseband is designed."""

    is_designed = False
