"""A line of sight from Sionna's ray tracer, which is optional."""

import pytest

CARRIER = 28e9


def line_of_sight(tx_shape, rx_shape, tx_position, rx_position):
    """The paths between two arrays of (rows, columns), traced from element to element."""
    rt = pytest.importorskip("sionna.rt", exc_type=ImportError)
    scene = rt.load_scene()
    scene.frequency = CARRIER
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=rows, num_cols=columns, pattern="iso", polarization="V")
        for rows, columns in (tx_shape, rx_shape)
    )
    scene.add(rt.Transmitter("tx", [float(x) for x in tx_position]))
    scene.add(rt.Receiver("rx", [float(x) for x in rx_position]))
    return rt.PathSolver()(scene, max_depth=0, synthetic_array=False, samples_per_src=1)
