"""The public theory: when phase shifters lose nothing."""

from typing import Any

import tensorflow as tf

from sionna_hybrid.adapters.precision import precision_of
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.factorization import dispatch
from sionna_hybrid.factorization import realizability as theory
from sionna_hybrid.factorization.objective import Factorization
from sionna_hybrid.functions.factorize import array_columns
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.methods import Solver
from sionna_hybrid.numerics.checks import check_count


@tf.autograph.experimental.do_not_convert
def realizability(
    f_opt: Any, num_rf_chains: int, tx_responses: Any = None, precision: str | None = None
) -> theory.Realizability:
    """Says whether a fully connected array with free phases can give `f_opt` exactly.

    Exactly means with an error below 1e-10 · ‖f_opt‖², in either precision.

    Args:
        f_opt: the target, `[..., Nt, Ns]`.
        num_rf_chains: Nrf, at most Nt.
        tx_responses: the array's responses to the channel's L paths, `[..., Nt, L]`, if known.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Returns:
        `verdict` `[...]`, which is "yes", "no" or "unknown", its `reason` in words, and the
        target's `rank`. Inside a graph, `rule` holds the reason's number.
    """
    hardware = Hardware(num_rf_chains)
    batch, inputs = _checked(f_opt, tx_responses, hardware, precision)
    answer = run_graph(theory.realizability, inputs, num_rf_chains=hardware.num_rf_chains)
    return batch.restore(answer)


@tf.autograph.experimental.do_not_convert
def factorize_from_paths(
    f_opt: Any, tx_responses: Any, num_rf_chains: int, precision: str | None = None
) -> Factorization:
    """Steers one chain along each of L ≤ Nrf paths (Proposition 2).

    That is exact for a target in the row space of the channel, as every optimal precoder is.

    Args:
        f_opt: the target, `[..., Nt, Ns]`.
        tx_responses: the array's responses to the paths, `[..., Nt, L]`: A_t in the channel
            A_r diag(α) A_tᴴ. Only their phases count.
        num_rf_chains: Nrf, from L and Ns to Nt. Chains beyond L carry nothing.
        precision: "single", "double", or `None` for that of `sionna.phy.config`.

    Returns:
        The same record as `factorize`. Its `error` is the part of `f_opt` outside the paths' span.
    """
    if tx_responses is None:
        raise ValueError(
            "`tx_responses` must have shape [..., num_tx_ant, num_paths], but is None."
        )
    hardware = Hardware(num_rf_chains)
    batch, inputs = _checked(f_opt, tx_responses, hardware, precision)
    hardware.check_streams(inputs["f_opt"].shape[-1])
    paths = inputs["dictionary"] = inputs.pop("tx_responses")
    if paths.shape[-1] > num_rf_chains:
        raise ValueError(
            f"`tx_responses` holds {paths.shape[-1]} paths, but must hold at most `num_rf_chains`, "
            f"here {num_rf_chains}. `factorize` with `method` 'omp' chooses among more."
        )
    return batch.restore(
        run_graph(dispatch.factorize, inputs, hardware=hardware, solver=Solver("omp"))
    )


def min_rf_chains(num_tx_ant: int) -> int:
    """The fewest chains that can carry as many streams exactly, ⌈√(Nt − 3/4) + 1/2⌉ (Corollary 1).

    The bound is necessary, not sufficient. It is for a target of rank Nrf without special
    structure (K_F of full rank). Fewer streams than chains, or few paths, can do with less.
    """
    return theory.min_rf_chains(check_count("num_tx_ant", num_tx_ant))


def _checked(
    f_opt: Any, tx_responses: Any, hardware: Hardware, precision: str | None
) -> tuple[Batch, dict[str, tf.Tensor]]:
    types = precision_of(precision)
    f_opt = tf.stop_gradient(types.complex("f_opt", f_opt, "num_tx_ant, num_streams"))
    hardware.check_antennas(f_opt.shape[-2])
    batch = Batch("f_opt", f_opt, 2)
    inputs = {"f_opt": batch.finite("f_opt", f_opt, 2)}
    if tx_responses is not None:
        inputs["tx_responses"] = array_columns("tx_responses", tx_responses, f_opt, batch, types)
    return batch, inputs
