"""What all layers that design share: from their arguments to a `Problem`, and its solution."""

from typing import Any, NamedTuple

import tensorflow as tf
from sionna.phy.mapping import Constellation

from sionna_hybrid.adapters.modulation import Modulation, Orders
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.first_order import first_order_only
from sionna_hybrid.calls.gradients import held, with_gradient
from sionna_hybrid.calls.graphs import run_graph
from sionna_hybrid.design import objectives, support
from sionna_hybrid.design.objective import Objective
from sionna_hybrid.design.problem import Channel, Problem, Solution
from sionna_hybrid.design.solve import solve
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.layers.base import Layer
from sionna_hybrid.layers.designing.given_analog import checked_analog, finite_matrix, given_matrix
from sionna_hybrid.layers.designing.network import network_of
from sionna_hybrid.layers.designing.own_objective import OwnObjective
from sionna_hybrid.numerics.bands import times_each


class Inputs(NamedTuple):
    """A call's arguments as the user's own functions get them, with one batch axis."""

    batch: Batch
    h: tf.Tensor
    no: tf.Tensor
    context: Any = None
    arrays: int | None = None  # on a resource grid: the transmitters, or the receivers
    amplitudes: tf.Tensor | None = None  # [items, arrays, T, K, 1, streams], a scheduler's


class Designer(Layer):
    """A subclass calls `_pose` in its `__init__`, and `_solved` for each design."""

    _modulation: Modulation | None = None
    _is_receiver = False

    def _use_alphabet(self, orders: Orders | None, constellation: Constellation | None) -> None:
        self._modulation = Modulation.optional(orders, constellation, self.types)
        self.num_bits_per_symbol = self._modulation and self._modulation.num_bits
        self.constellation = constellation

    def _pose(
        self,
        problem: Problem,
        hardware: Hardware | None,
        is_band: bool,
        streams: tuple[str, int] | None = None,
        *,
        objective: Any,
        analog: Any = None,
        dictionary: Any = None,
        differentiable: bool = False,
    ) -> None:
        """Completes `problem` with the layer's network, checks it, and keeps the options."""
        solver = problem.solver
        self.method, self.num_starts, self.tolerance = (
            solver.name,
            solver.num_starts,
            solver.tolerance,
        )
        self.objective = objective if callable(objective) else problem.objective.name or objective
        self.differentiable, self._is_band = differentiable, is_band
        self.analog = checked_analog(analog, hardware, is_band)
        self.dictionary, self._has_dictionary = dictionary, dictionary is not None
        if dictionary is not None:
            self.dictionary = finite_matrix("dictionary", dictionary, "[antennas, atoms]")
        if hardware and hardware.num_delays and hardware.frequencies and self._is_receiver:
            # The signal passes through wᴴ, so a delay turns w the other way.
            hardware = hardware.at([-offset for offset in hardware.frequencies])
        self._problem = problem._replace(network=network_of(hardware, analog is not None))
        self._own = OwnObjective(objective, self._shown) if callable(objective) else None
        with tf.init_scope():
            whole = self._with_tensors(self._problem)
        support.check_problem(whole, is_band, streams or ("num_streams", problem.num_streams))
        if differentiable:
            support.check_gradient(whole, self._own and objective)

    def _solved(self, channel: Channel, inputs: Inputs) -> Solution:
        """The design for `channel`, whose first axis has the items times their arrays."""
        num_subcarriers, num_rx_ant, num_ant = channel.h.shape[3:]
        problem = self._with_tensors(self._problem).for_antennas(num_ant)
        support.check_sizes(problem, num_subcarriers, num_rx_ant, num_ant)
        if inputs.context is not None and self._own is None:
            raise ValueError("`context` is for a function of your own, but `objective` is none.")
        is_given = problem.network is not None and not problem.network.is_designed
        if is_given:
            users = self._as_users(held(channel))
            seen = inputs if self.differentiable else held(inputs)
            f_rf = given_matrix(self.analog, seen, users, problem, self.types)
            channel = channel._replace(f_rf=f_rf)
        solution = run_graph(solve, {"channel": held(channel)}, problem=problem)
        if self._own is not None:
            solution = self._own.maximized(problem, solution, held(inputs), self.types)
        if self.differentiable:
            return with_gradient(solution, channel, problem)
        if not is_given:
            return solution
        is_best = problem.objective.is_on_eigenmodes and channel.h.shape[1] == 1
        if not (is_best or support.without_gradient(problem, self._own)):
            return with_gradient(solution, held(channel)._replace(f_rf=f_rf), problem)
        # The baseband is at its best, so holding it changes the rate's gradient by nothing.
        f_rf = first_order_only(f_rf, "Designs behind an `analog` layer")
        f_bb = problem.constraint.applied(f_rf, solution.f_bb)
        return solution._replace(f_rf=f_rf[:, None], f_bb=f_bb, f=times_each(f_rf, f_bb))

    def _reported(self, solution: Solution, inputs: Inputs, record: Any, with_delays: Any) -> Any:
        """The public record of a `solution`, with the user's batch axes."""
        f_rf, f_bb, f = solution[:3]
        if f_rf is None:
            f_rf = tf.eye(f.shape[-2], batch_shape=[tf.shape(f)[0], 1], dtype=f.dtype)
        network = self._problem.for_antennas(f.shape[-2]).network
        readings = network.readings(solution.found["state"]) if network else {}
        fields = solution._asdict() | readings
        record = with_delays if readings else record
        others = (self._by_array(fields[name]) for name in record._fields[3:])
        return inputs.batch.restore(record(*map(self._laid_out, (f_rf[:, None], f_bb, f)), *others))

    def _laid_out(self, matrices: tf.Tensor) -> tf.Tensor:
        """`[items · arrays, T or 1, K or 1, m, n]` with the axes that `design` gives them."""
        raise NotImplementedError

    def _shown(self, matrices: tf.Tensor) -> tf.Tensor:
        """A design as the user's own objective gets it."""
        return self._laid_out(matrices)

    def _by_array(self, x: tf.Tensor) -> tf.Tensor:
        """`[items · arrays, ...]` with an axis for the arrays, if the layer has one."""
        return x

    def _as_users(self, channel: Channel) -> tuple[Channel, tf.Tensor] | None:
        """For a beam sweep: each user's channel from the array, and who is served."""
        return channel, tf.ones(tf.shape(channel.h)[:2], tf.bool)

    def _with_tensors(self, problem: Problem) -> Problem:
        """The constellation is read at every call, since it may be training."""
        if self._modulation is not None and problem.objective.takes_alphabet:
            problem = problem._replace(
                alphabet=self._modulation.alphabet(problem.num_streams, True)
            )
        if self._has_dictionary:
            problem = problem._replace(dictionary=self.types.complex("dictionary", self.dictionary))
        return problem


class CarrierDesigner(Designer):
    """For channels `[..., rows, columns]`, or with `wideband` `[..., K, rows, columns]`."""

    def _inputs(self, name: str, h: Any, axes: str, no: Any, context: Any) -> Inputs:
        item_rank = 3 if self._is_band else 2
        h = self.types.complex(name, h, "num_subcarriers, " * self._is_band + axes)
        batch = Batch(name, h, item_rank)
        h = batch.finite(name, h, item_rank)
        return Inputs(
            batch, h, batch.noise(self.types.real("no", no), h.shape[1:-2], "subcarriers"), context
        )

    def _channel_of(self, h: tf.Tensor, no: tf.Tensor) -> Channel:
        sizes = [-1, 1, 1, h.shape[1] if self._is_band else 1]
        return Channel(tf.reshape(h, [*sizes, *h.shape[-2:]]), tf.reshape(no, [*sizes, 1]))

    def _laid_out(self, matrices: tf.Tensor) -> tf.Tensor:
        return tf.squeeze(matrices, [1] if self._is_band else [1, 2])


def only_given(**options: Any) -> dict[str, Any]:
    """Those that are not `None`, since a subclass's `design` may not know the newer options."""
    return {name: value for name, value in options.items() if value is not None}


def chosen_objective(objective: Any, default: str) -> Objective:
    """The named one. A function of the user's starts from the design for the `default`."""
    return objectives.named(default if objective is None or callable(objective) else objective)


def check_function(objective: Any) -> None:
    if objective is not None and not callable(objective):
        raise ValueError(
            f"A combiner's `objective` must be None or a function of `w`, its channel and `no`, "
            f"but is {objective!r}."
        )
