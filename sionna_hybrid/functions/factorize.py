"""The public factorisation."""

from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.precision import precision_of
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.calls.inputs import Precision, check_size
from sionna_hybrid.factorization import dispatch, exact
from sionna_hybrid.factorization.objective import Factorization
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.methods import Solver


@tf.autograph.experimental.do_not_convert
def factorize(
    f_opt: Any,
    num_rf_chains: int,
    method: str = "lbfgs",
    init: Any = None,
    num_starts: int = 1,
    phase_bits: int | None = None,
    connectivity: Any = "full",
    precision: str | None = None,
    dictionary: Any = None,
) -> Factorization:
    """Splits a precoder into phase shifters and a baseband matrix: min ‖f_opt − f_rf f_bb‖².

    Args:
        f_opt: the target, `[..., Nt, Ns]`.
        num_rf_chains: Nrf, from Ns to Nt.
        method: "lbfgs" (fast), "bfgs" (the paper's Algorithm 1), "mo-altmin", "pe-altmin",
            "hd-lsr", "hd-am" or "imd" (both Nrf = Ns only), "omp", or "exact" (Nrf ≥ 2·rank only).
        init: the starting phases, `[..., Nt, Nrf]`. By default they come from the target.
        num_starts: the best of this many starts is kept. They do not depend on the seed.
        phase_bits: the resolution of the phase shifters, 1 to 8; `None` for any phase.
        connectivity: "full", "partial" for one subarray of Nt / Nrf antennas per chain, or
            booleans `[Nt, Nrf]` that say which antennas each chain drives.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.
        dictionary: the columns that "omp" chooses from, `[..., Nt, atoms]`, such as the paths'
            responses. Only their phases count. By default a DFT grid of 4·Nt columns.

    Returns:
        `f_rf` `[..., Nt, Nrf]`, `f_bb` `[..., Nrf, Ns]`, and `error`, `iterations` and
        `converged` `[...]`. The product is not rescaled to any power. No gradient flows back.
    """
    types = precision_of(precision)
    hardware = Hardware(num_rf_chains, phase_bits, connectivity)
    solver = Solver.for_targets(method, num_starts)
    f_opt = tf.stop_gradient(types.complex("f_opt", f_opt, "num_tx_ant, num_streams"))
    solver.check_streams(hardware, f_opt.shape[-1])
    solver.check_antennas(hardware, f_opt.shape[-2])
    batch = Batch("f_opt", f_opt, 2)
    inputs = {"f_opt": batch.finite("f_opt", f_opt, 2)}
    if init is not None:
        init = tf.stop_gradient(types.real("init", init, "num_tx_ant, num_rf_chains"))
        check_size("init", init, -2, f_opt.shape[-2], "the antennas of `f_opt`")
        check_size("init", init, -1, num_rf_chains, "`num_rf_chains`")
        inputs["init"] = batch.finite("init", init, 2)
    if dictionary is not None:
        inputs["dictionary"] = array_columns("dictionary", dictionary, f_opt, batch, types)
    try:
        return batch.restore(
            run_graph(dispatch.factorize, inputs, hardware=hardware, solver=solver)
        )
    except tf.errors.InvalidArgumentError as error:
        # The rank is known only inside the graph.
        if exact.REFUSAL in error.message:
            raise ValueError(exact.REFUSAL) from None
        raise


def array_columns(
    name: str, value: Any, f_opt: tf.Tensor, batch: Batch, types: Precision
) -> tf.Tensor:
    """An argument `[..., Nt, columns]` that goes with `f_opt`, checked and with one batch axis."""
    columns = tf.stop_gradient(types.complex(name, value, "num_tx_ant, num_columns"))
    check_size(name, columns, -2, f_opt.shape[-2], "the antennas of `f_opt`")
    return batch.finite(name, columns, 2)
