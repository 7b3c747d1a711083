"""What all layers that design share: from their arguments to a `Problem`, and its solution."""

import dataclasses
import math
from typing import Any, NamedTuple

import tensorflow as tf
from sionna.phy.mapping import Constellation

from sionna_hybrid.adapters.modulation import Modulation, Orders
from sionna_hybrid.calls.batch import Batch
from sionna_hybrid.calls.first_order import first_order_only
from sionna_hybrid.calls.gradients import held, with_gradient
from sionna_hybrid.calls.graphs import run_solver
from sionna_hybrid.design import objectives, support
from sionna_hybrid.design.analog import over_band
from sionna_hybrid.design.constraints.total_power import TotalPower
from sionna_hybrid.design.objective import Objective
from sionna_hybrid.design.problem import Channel, Problem, Solution
from sionna_hybrid.design.solve import solve
from sionna_hybrid.hardware.description import Hardware
from sionna_hybrid.hardware.given import GivenPhases
from sionna_hybrid.layers.base import Layer
from sionna_hybrid.layers.csi.sounding import after_sweep, check_sweep, limits_baseband
from sionna_hybrid.layers.designing.baseband_codebook import check_ports, checked_codebook
from sionna_hybrid.layers.designing.given_analog import (
    call_matrix,
    checked_analog,
    finite_matrix,
    given_matrix,
)
from sionna_hybrid.layers.designing.network import network_of
from sionna_hybrid.layers.designing.own_objective import OwnObjective
from sionna_hybrid.numerics.bands import merged, split, times_each


class Inputs(NamedTuple):
    """A call's arguments as the user's own functions get them, with one batch axis."""

    batch: Batch
    h: tf.Tensor
    no: tf.Tensor
    context: Any = None
    arrays: int | None = None  # on a resource grid: the transmitters, or the receivers
    amplitudes: tf.Tensor | None = None  # [items, arrays, T, K, 1, streams], a scheduler's
    ergodic: Any = False
    f_rf: Any = None  # phases that this call is given
    num_samples: int | None = None  # of the fading, if `h` has an axis of its own for them


class Designer(Layer):
    """A subclass calls `_pose` in its `__init__`, and `_solved` for each design."""

    _modulation: Modulation | None = None
    _is_receiver = False
    _estimation_error = 0.0  # the noise that a receiver's channel estimate adds, over `no`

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
        baseband_codebook: Any = None,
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
        self._codebook = checked_codebook(baseband_codebook, self._problem, objective)
        self.baseband_codebook = self._codebook
        if hardware and limits_baseband(analog):
            check_sweep(analog, hardware, is_band, self._is_receiver, objective)
        self._own = OwnObjective(objective, self._shown) if callable(objective) else None
        with tf.init_scope():
            whole = self._with_tensors(self._problem)
        support.check_problem(whole, is_band, streams or ("num_streams", problem.num_streams))
        if differentiable:
            support.check_gradient(whole, self._own and objective)

    def _solved(self, channel: Channel, inputs: Inputs) -> Solution:
        """The design for `channel`, whose first axis has the items times their arrays."""
        problem = self._problem_of(channel, inputs)
        if isinstance(problem.network, GivenPhases) or inputs.f_rf is not None:
            channel = self._with_phases(channel, inputs, problem)
        f_rf = channel.f_rf
        # A beam sweep's pilots, above, have only the receiver's own noise.
        channel = channel._replace(no=channel.no * (1 + self._estimation_error))
        solution = _solution_of(held(channel), problem)
        if self._own is not None:
            solution = self._own.maximized(problem, solution, held(inputs), self.types)
        if self.differentiable:
            return with_gradient(solution, channel, problem)
        if f_rf is None:
            return solution
        is_best = problem.objective.is_on_eigenmodes and channel.h.shape[1] == 1
        is_best |= (
            f_rf.shape.rank == 4
        )  # Behind delay lines the implicit gradient needs their state.
        if not (is_best or support.without_gradient(problem, self._own)):
            return with_gradient(solution, held(channel)._replace(f_rf=f_rf), problem)
        # The baseband is at its best, so holding it changes the rate's gradient by nothing.
        f_rf = first_order_only(f_rf, "Designs behind an `analog` layer")
        moving = problem.constraint.smoothed(f_rf, solution.f_bb, solution.found.get("multipliers"))
        f_bb = solution.f_bb + (moving - held(moving))
        return solution._replace(f_rf=over_band(f_rf), f_bb=f_bb, f=times_each(f_rf, f_bb))

    def _problem_of(self, channel: Channel, inputs: Inputs) -> Problem:
        """The layer's problem, with the sizes and the options of one call."""
        num_subcarriers, num_rx_ant, num_ant = channel.h.shape[3:]
        problem = self._with_tensors(self._problem).for_antennas(num_ant)
        problem = problem._replace(ergodic=inputs.ergodic)
        if inputs.f_rf is not None:
            problem = problem.with_given_phases()
        if channel.cross is None:  # One cell has nobody to mind.
            problem = problem._replace(coordination=None)
        else:
            problem = problem._replace(num_cells=inputs.arrays or 1)
        support.check_ergodic(problem, self._own is not None)
        if self.differentiable:
            support.check_gradient(problem, None)
        support.check_sizes(problem, num_subcarriers, num_rx_ant, num_ant)
        if self._codebook is not None and problem.network is None:
            check_ports(self._codebook, num_ant, "antennas")
        if inputs.context is not None and self._own is None:
            raise ValueError("`context` is for a function of your own, but `objective` is none.")
        return problem

    def _with_phases(self, channel: Channel, inputs: Inputs, problem: Problem) -> Channel:
        """`channel` with the analog part that the call or `analog` gives."""
        if inputs.f_rf is not None:
            num_ant = channel.h.shape[-1]
            f_rf = call_matrix(inputs, problem, num_ant, self._subcarriers_of, self.types)
            return channel._replace(f_rf=f_rf)
        if limits_baseband(self.analog):
            if channel.cross is not None:
                raise ValueError(
                    "`coordination` needs the channels to other cells' users, which the pilots of "
                    "`analog` do not measure. Leave out its `baseband_pilots` and `rx_codebook`."
                )
            if inputs.ergodic and self.analog.baseband_pilots is not None:
                raise ValueError(
                    "`ergodic` designs for many channels, but the `baseband_pilots` of `analog` "
                    "measure one. Leave them at None."
                )
            is_served, is_ergodic = self._as_users(channel)[1], bool(inputs.ergodic)
            return after_sweep(self.analog, channel, is_served, problem.hardware, is_ergodic)
        # A beam sweep's own call takes the channels of a precoder without a grid.
        is_own_call = inputs.arrays is None and not (self._is_receiver or inputs.ergodic)
        users = None if is_own_call else self._as_users(held(channel))
        seen = inputs if self.differentiable else held(inputs)
        return channel._replace(f_rf=given_matrix(self.analog, seen, users, problem, self.types))

    def _reported(self, solution: Solution, inputs: Inputs, record: Any, with_delays: Any) -> Any:
        """The public record of a `solution`, with the user's batch axes."""
        f_rf, f_bb, f = solution[:3]
        if f_rf is None:
            f_rf = tf.eye(f.shape[-2], batch_shape=[tf.shape(f)[0], 1], dtype=f.dtype)
        network = self._problem.for_antennas(f.shape[-2]).network
        is_set = network is not None and inputs.f_rf is None
        readings = network.readings(solution.found["state"]) if network and is_set else {}
        fields = solution._asdict() | readings
        record = with_delays if readings else record
        others = (self._by_array(fields[name]) for name in record._fields[3:])
        matrices = self._laid_out(f_rf[:, None]), *(self._by_sample(x, inputs) for x in (f_bb, f))
        return inputs.batch.restore(record(*matrices, *others))

    def _by_sample(self, matrices: tf.Tensor, inputs: Inputs) -> tf.Tensor:
        """`_laid_out`, with the axis of the samples if each has its own baseband."""
        if inputs.num_samples is None or inputs.ergodic is True:
            return self._laid_out(matrices)
        return split(self._laid_out(merged(matrices)[:, None]), inputs.num_samples)

    def _subcarriers_of(self, f_rf: tf.Tensor) -> tf.Tensor:
        """Of `[items, K, Nt, Nrf]` as `design` gives it, those that are designed for."""
        return f_rf

    def _laid_out(self, matrices: tf.Tensor) -> tf.Tensor:
        """`[items · arrays, T or 1, K or 1, m, n]` with the axes that `design` gives them."""
        raise NotImplementedError

    def _shown(self, matrices: tf.Tensor) -> tf.Tensor:
        """A design as the user's own objective gets it."""
        return self._laid_out(matrices)

    def _by_array(self, x: tf.Tensor) -> tf.Tensor:
        """`[items · arrays, ...]` with an axis for the arrays, if the layer has one."""
        return x

    def _as_users(self, channel: Channel) -> tuple[Channel, tf.Tensor]:
        """For a beam sweep: each user's channel from the array, and who is served."""
        return channel, tf.ones(tf.shape(channel.h)[:2], tf.bool)

    def _with_tensors(self, problem: Problem) -> Problem:
        """The constellation is read at every call, since it may be training."""
        if self._modulation is not None and problem.objective.takes_alphabet:
            problem = problem._replace(
                alphabet=self._modulation.alphabet(problem.num_streams, True)
            )
        if self._codebook is not None:
            problem = problem._replace(codebook=tf.constant(self._codebook, tf.complex128))
        if self._has_dictionary:
            problem = problem._replace(dictionary=self.types.complex("dictionary", self.dictionary))
        return problem


class CarrierDesigner(Designer):
    """For channels `[..., rows, columns]`, or with `wideband` `[..., K, rows, columns]`."""

    def _inputs(
        self,
        name: str,
        h: Any,
        axes: str,
        no: Any,
        context: Any,
        ergodic: Any = False,
        f_rf: Any = None,
    ) -> Inputs:
        outer = ["num_samples"] * bool(ergodic) + ["num_subcarriers"] * self._is_band
        h = self.types.complex(name, h, ", ".join([*outer, axes]))
        batch = Batch(name, h, len(outer) + 2)
        h = batch.finite(name, h, len(outer) + 2)
        no = batch.noise(self.types.real("no", no), h.shape[1 + bool(ergodic) : -2], "subcarriers")
        count = h.shape[1] if ergodic else None
        return Inputs(batch, h, no, context, ergodic=ergodic, f_rf=f_rf, num_samples=count)

    def _channel_of(self, h: tf.Tensor, no: tf.Tensor) -> Channel:
        size = h.shape[-3] if self._is_band else 1
        count = h.shape[1:-2].num_elements() // size
        h = tf.reshape(h, [-1, 1, count, size, *h.shape[-2:]])
        return Channel(h, tf.reshape(no, [-1, 1, 1, size, 1]))

    def _laid_out(self, matrices: tf.Tensor) -> tf.Tensor:
        return tf.squeeze(matrices, [1] if self._is_band else [1, 2])


def _solution_of(channel: Channel, problem: Problem) -> Solution:
    """One graph serves all total powers, since the power only sets the SNR and a scale."""
    power = problem.constraint.power if isinstance(problem.constraint, TotalPower) else 1.0
    if power != 1:
        problem = problem._replace(constraint=dataclasses.replace(problem.constraint, power=1.0))
        channel = channel._replace(no=tf.minimum(channel.no / power, channel.no.dtype.max))
    solution = run_solver(_without_large_product, {"channel": channel}, problem=held(problem))
    f_bb = math.sqrt(power) * solution.f_bb
    f = times_each(solution.f_rf, f_bb) if solution.f is None else math.sqrt(power) * solution.f
    return solution._replace(f_bb=f_bb, f=f, error=power * solution.error)


def _without_large_product(channel: Channel, problem: Problem) -> Solution:
    """A band's F is large, and left to the caller's graph, which drops it if nothing reads it.

    One carrier's stays in the filled batch, since a product of single matrices rounds differently.
    """
    solution = solve(channel, problem)
    return solution._replace(f=None) if solution.f.shape[1:3].num_elements() > 1 else solution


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
