"""If one of these fails after an upgrade, the named internal of TensorFlow has changed."""

import gc
import threading
import weakref

import tensorflow as tf

from sionna_hybrid.numerics import internals
from sionna_hybrid.numerics.internals import inside_xla, is_recorded, with_autograph


def test_get_enclosing_xla_context_tells_xla_from_graph_mode_inside_loops_too():
    found = []

    def step(n):
        found.append(inside_xla())
        return (n + 1,)

    for xla in (False, True):
        found.clear()
        tf.function(lambda n: tf.while_loop(lambda n: n < 9, step, step(n)), jit_compile=xla)(0)
        assert set(found) == {xla}, "tf.__internal__.get_enclosing_xla_context has changed"
    assert not inside_xla()


def test_tf_convert_turns_autograph_on_again_inside_our_code():
    def theirs(x):
        if x > 0:
            return x
        return -x

    ours = tf.autograph.experimental.do_not_convert(lambda x: with_autograph(theirs)(x))
    result = tf.function(ours)(tf.constant(-2))
    assert result == 2, "tf.__internal__.autograph.tf_convert or control_status_ctx has changed"


def test_should_record_backprop_tells_what_a_tape_can_reach():
    x = tf.ones(2)
    with tf.GradientTape() as tape:
        tape.watch(x)
        found = [is_recorded(2 * y) for y in (x, tf.stop_gradient(x))]
    assert found == [True, False], "record.should_record_backprop has changed"


def test_could_possibly_record_sees_tapes_and_accumulators():
    x, found = tf.ones(2), [internals.may_be_recorded()]
    for recorder in (tf.GradientTape(), tf.autodiff.ForwardAccumulator(x, x)):
        with recorder:
            found.append(internals.may_be_recorded())
    assert found == [False, True, True], "record.could_possibly_record has changed"


def test_the_context_says_that_it_has_started():
    tf.ones(2)
    assert internals.has_started(), "context.context_safe or its `_initialized` has changed"


def test_grappler_is_kept_from_a_graph_alone_and_inside_another_but_not_from_the_next():
    def rounds_to_zero(x):
        return tf.math.log(1 + x)  # Grappler makes this log1p.

    x = tf.constant([1e-10])
    ours = internals.without_grappler(rounds_to_zero, [tf.TensorSpec([1])])
    assert ours(x) == 0, "context.FunctionCallOptions has changed"
    assert tf.function(lambda x: ours(x))(x) == 0, "`_noinline` or `_tf_data_function` has changed"
    assert tf.function(rounds_to_zero)(x) > 0


def test_disable_acd_leaves_side_effects_out():
    count = tf.Variable(0)

    def counted(x):
        count.assign_add(1)
        return x + 1

    graph = internals.pure_function(counted, [tf.TensorSpec([])]).graph
    assert not graph.control_outputs, "the attribute `_disable_acd` has changed"
    assert tf.function(counted).get_concrete_function(1.0).graph.control_outputs


def test_a_solver_shares_equal_constants_of_one_type_in_one_graph():
    def solver(x):
        looped = tf.while_loop(lambda y: y[0] < 10, lambda y: (y * 3.0,), (x * 3.0 + 3.0,))[0]
        return looped, tf.cast(x, tf.int32) * 3, 1 / (x * 0.0), 1 / (x * -0.0)

    run = internals.without_grappler(solver, [tf.TensorSpec([1])])
    assert [y.numpy()[0] for y in run(tf.ones(1))] == [18, 3, float("inf"), -float("inf")]
    constants = [op.outputs[0] for op in run.graph.get_operations() if op.type == "Const"]
    threes = [x.dtype.name for x in constants if tf.get_static_value(x) == 3]
    assert sorted(threes) == ["float32", "int32"], "ops._create_graph_constant has changed"


def test_only_a_solvers_nodes_lack_a_stack_trace():
    def has_trace(graph):
        return any(op.traceback for op in graph.get_operations() if op.type == "Sin")

    def users():
        return tf.function(lambda x: tf.sin(x)).get_concrete_function(tf.TensorSpec([1])).graph

    def solver(x):
        thread = threading.Thread(target=lambda: meanwhile.append(users()))
        thread.start()
        thread.join()
        return tf.sin(x)

    meanwhile = []
    ours = internals.without_grappler(solver, [tf.TensorSpec([1])]).graph
    found = [has_trace(graph) for graph in (ours, *meanwhile, users())]
    assert found == [False, True, True], "ops._create_c_op has changed"


def test_a_solver_with_a_custom_gradient_is_freed_and_passes_no_gradient():
    def solver(x):
        return tf.custom_gradient(lambda x: (2 * x, lambda slope: slope + 0 * x))(x)

    run, x = internals.without_grappler(solver, [tf.TensorSpec([1])]), tf.ones(1)
    for call in (run, tf.function(run)):
        with tf.GradientTape() as tape:
            tape.watch(x)
            y = call(x) * x
        assert tape.gradient(y, x) == 2
    graph = weakref.ref(internals.without_grappler(solver, [tf.TensorSpec([2])]).graph)
    gc.collect()
    assert graph() is None, "ops.RegisterGradient or its registry has changed"
