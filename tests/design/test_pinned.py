import json
from pathlib import Path

import numpy as np
import pytest

from tests.design.pipelines import PIPELINES

PINNED = json.loads((Path(__file__).parent / "pinned_rates.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", PIPELINES)
def test_no_mean_rate_falls_below_that_of_release_0_2_0(name):
    np.testing.assert_array_less(0.998, PIPELINES[name].rates().mean(1) / PINNED[name])
