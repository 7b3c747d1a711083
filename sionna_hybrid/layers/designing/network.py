"""The arguments by which a layer describes its analog network."""

from typing import Any

import numpy as np

from sionna_hybrid.design.support import check_digital
from sionna_hybrid.hardware.delays import DelayLines
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.given import GivenPhases
from sionna_hybrid.hardware.network import Network
from sionna_hybrid.hardware.shifters import PhaseShifters


def adopt_hardware(layer: Any, num_rf_chains: int | None, *options: Any) -> Hardware | None:
    """`Hardware` of these arguments, which `layer` then keeps in the form in which it is saved."""
    if num_rf_chains is None:
        bits, connectivity, num_delays = options[:3]
        check_digital(
            phase_bits=(bits, None),
            connectivity=(connectivity, "full"),
            num_delays=(num_delays or 0, 0),
        )
    hardware = Hardware(1 if num_rf_chains is None else num_rf_chains, *options)
    layer.num_rf_chains = num_rf_chains and hardware.num_rf_chains
    layer.phase_bits = hardware.phase_bits
    layer.connectivity = hardware.plain_connectivity()
    layer.num_delays = hardware.num_delays
    layer.max_delay = hardware.max_delay
    layer.frequencies = hardware.frequencies and np.array(hardware.frequencies)
    if num_rf_chains is None:
        return None
    return hardware if hardware.num_delays else hardware.without_delays()


def network_of(
    hardware: Hardware | None, is_given: bool = False, num_ant: int = 0
) -> Network | None:
    """The kind of network that has this `hardware`."""
    if hardware is None:
        return None
    kind = GivenPhases if is_given else DelayLines if hardware.num_delays else PhaseShifters
    return kind(hardware, num_ant)
