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

SAMPLINGS = ("plain", "importance")
# In a sweep's table, this starts the name of a column with the share of one choice.
SHARE = "share of "
