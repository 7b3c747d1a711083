import numpy as np
import pandas as pd

from sionna_hybrid.plots.curves import plot_sweep, png_bytes

TABLE = pd.DataFrame(
    {
        "scheme": "_$x_$",
        "snr_db": [10.0, 0.0],
        "ber": [0, 0.1],
        "ber_low": [0, 0.05],
        "ber_high": [0.002, 0.2],
    }
)


def test_names_that_look_like_formulas_are_drawn_as_text():
    figure = plot_sweep(TABLE, ["ber"], "$x_$ 信道.mat")
    assert png_bytes(figure).startswith(b"\x89PNG")  # As a formula, $x_$ cannot be drawn.
    assert figure.get_suptitle() == "$x_$ 信道.mat"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_$x_$"]


def test_a_point_without_errors_shows_its_upper_bound_and_is_not_on_the_curve():
    bound, curve = plot_sweep(TABLE, ["ber"], "").axes[0].lines[:2]
    np.testing.assert_array_equal(bound.get_xydata(), [[10, 0.002]])
    np.testing.assert_array_equal(curve.get_xydata(), [[0, 0.1], [10, np.nan]])
