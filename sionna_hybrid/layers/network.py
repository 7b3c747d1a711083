"""The arguments by which a layer describes its analog network."""

from typing import Any

import numpy as np

from sionna_hybrid.hardware.network import Hardware


def adopt_hardware(layer: Any, *arguments: Any) -> Hardware:
    """`Hardware(*arguments)`, which `layer` then keeps in the form in which it is saved."""
    hardware = Hardware(*arguments)
    layer.num_rf_chains = hardware.num_rf_chains
    layer.phase_bits = hardware.phase_bits
    layer.connectivity = hardware.plain_connectivity()
    layer.num_delays = hardware.num_delays
    layer.max_delay = hardware.max_delay
    layer.frequencies = hardware.frequencies and np.array(hardware.frequencies)
    return hardware if hardware.num_delays else hardware.without_delays()
