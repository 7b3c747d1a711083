from sionna.phy import config

from sionna_hybrid.adapters.random_state import borrowed_random_state, reseed


def draws():
    return float(config.tf_rng.normal([])), config.np_rng.normal(), config.py_rng.random()


def test_the_private_fields_that_a_sweep_borrows_are_still_sionnas():
    state = vars(config)
    is_as_assumed = state["_seed"] == config.seed and state["_np_rng"] is config.np_rng
    assert is_as_assumed, "sionna.phy.config keeps its seed or its NumPy generator elsewhere now"


def test_all_three_generators_go_on_as_if_nothing_had_been_drawn():
    expected = [draws(), draws()]
    config.seed = 1
    first = draws()
    with borrowed_random_state():
        reseed("piece")
        assert draws() not in expected
    assert ([first, draws()], config.seed) == (expected, 1)
