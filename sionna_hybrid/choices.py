"""Names and limits that the layers check and the command offers, before TensorFlow is loaded."""

OBJECTIVES = ("gaussian", "equal", "mercury", "mi", "bicm")
# Objectives whose designs put several streams on one mode.
STACKING_OBJECTIVES = ("mi", "bicm")
# Basebands of the OFDM precoder that are no objective of a single link.
RZF, WMMSE = "rzf", "wmmse"
ALLOCATIONS = ("equal", "sum-rate", "max-min")
DETECTORS = ("auto", "ml", "kbest", "ep", "lmmse")

MAX_SNR_POINTS = 1000
# The noise variance must be a normal number in single precision.
MAX_SNR_DB = 300
