"""Rates and error rates against SNR, in seeded pieces that can be saved and sent to a cluster."""

from sionna_hybrid import startup

# The command's workers come in through this folder, and have loaded nothing yet.
startup.load_libraries()
