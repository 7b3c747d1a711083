import gc

import pytest
from sionna.phy import config

# A solver's graph takes 50 MB or more, and the tests make hundreds.
_MAX_SOLVER_GRAPHS = 16


@pytest.fixture(autouse=True)
def _repeatable():
    config.seed = 1
    config.precision = "single"


@pytest.fixture(autouse=True)
def _bounded_memory():
    from sionna_hybrid.calls.graphs import run_solver

    graphs = run_solver.__self__._traced
    if len(graphs) > _MAX_SOLVER_GRAPHS:
        for key in list(graphs)[: -_MAX_SOLVER_GRAPHS // 2]:
            del graphs[key]
        gc.collect()
