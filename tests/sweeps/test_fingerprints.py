"""Which edits make a function or an object another one, and which do not."""

import importlib
import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from sionna.phy.mapping import Mapper

import sionna_hybrid as sh
from sionna_hybrid.sweeps.description import describe, differences

PRELUDE = """
import collections, dataclasses, enum, functools, logging, threading, types
import keras, numpy as np, pandas as pd, tensorflow as tf
from scipy import interpolate
from sionna.phy import config
from sionna.phy.channel import RayleighBlockFading
from sionna.phy.mapping import Mapper
import sionna_hybrid as sh
keras.utils.set_random_seed(0)
"""
# Each defines `it`. The edit turns EDIT from 2 into 3.
PROGRAMS = {
    "constant": "def it(x): return EDIT * x",
    "operator": "exec('def it(x): return x %s 1' % '  +-'[EDIT])",
    "keyword": "exec('def it(x): return np.sum(x, %s=1)' % ['axis', 'initial'][EDIT - 2])",
    "default": "def it(x, y=EDIT): return x * y",
    "keyword default": "def it(x, *, y=EDIT): return x * y",
    "closure": "it = (lambda y: lambda x: x * y)(EDIT)",
    "global": "Y = EDIT\ndef it(x): return [x * Y for _ in x]",
    "array": "Y = np.zeros((90, 90)); Y[40, 40] = EDIT\ndef it(x): return x @ Y",
    "set": "Y = {'a', 'b', 'c', 'EDIT'}\ndef it(x): return x in Y or x in {'d', 'e', 'f'}",
    "helper": "def a(x): return it(x - EDIT)\ndef b(x): return a(x)\ndef it(x): return b(x)",
    "inner": "def it(x):\n    def inner(): return EDIT\n    return inner()",
    "library function": "f = [np.sin, np.cos][EDIT - 2]\ndef it(x): return f(x)",
    "tf operation": "f = [tf.reduce_sum, tf.reduce_mean][EDIT - 2]\ndef it(x): return f(x)",
    "partial": "it = functools.partial(lambda x, y: x * y, y=EDIT)",
    "cached": "@functools.cache\ndef a(): return EDIT\ndef it(x): return a()",
    "vectorised": "it = np.vectorize(lambda x: EDIT * x)",
    "decorator": """
        def scaled(f): return functools.wraps(f)(lambda x: EDIT * f(x))
        it = scaled(np.sum)""",
    "tf.function": "@tf.function\ndef it(x): return EDIT * x",
    "concrete": "it = tf.function(lambda x: EDIT * x).get_concrete_function(tf.zeros(1))",
    "custom gradient": "@tf.custom_gradient\ndef it(x): return x, lambda dy: EDIT * dy",
    "tf.function method": """
        class A:
            @tf.function(autograph=False)
            def f(self, x): return self.y * x
        a = A(); a.y = EDIT; it = a.f""",
    "variable": "Y = tf.Variable(EDIT.0)\ndef it(x): return x * Y",
    "attribute": "class A:\n    def __call__(self, x): return x * self._y\nit = A(); it._y = EDIT",
    "slot": "class A: __slots__ = ('y',)\nit = A(); it.y = EDIT",
    "base class": """
        class A:
            @property
            def y(self): return EDIT
        class B(A): pass
        it = B()""",
    "static method": "class A:\n    @staticmethod\n    def f(): return EDIT\nit = A()",
    "dataclass": "it = dataclasses.make_dataclass('A', ['y'])(EDIT)",
    "named tuple": "it = collections.namedtuple('A', 'x y')(1, EDIT)",
    "enum": "class A(enum.Enum):\n    X = 2\n    Y = 3\nit = A(EDIT)",
    "namespace": "it = types.SimpleNamespace(design=lambda h: EDIT, lock=threading.Lock())",
    "seed": "rng = np.random.default_rng(EDIT)\ndef it(): return rng.random()",
    "no seed": """
        rng, log, draw = np.random.default_rng(), logging.getLogger('a'), np.random.randn
        def it(): return log, rng, draw, config.np_rng, EDIT""",
    "scipy": "it = interpolate.interp1d([0, 1], [0, EDIT])",
    "pandas": "it = pd.DataFrame({'y': [1, EDIT]})",
    "sionna block": "it = Mapper('qam', 2 * EDIT)",
    "sionna model": "it = sh.SionnaChannel(RayleighBlockFading(1, EDIT, 1, 2))",
    "our layer": "P = sh.HybridPrecoder(1, EDIT)\ndef it(h, no): return P.design(h, no)",
    "subclass": """
        class A(sh.DigitalPrecoder):
            def design(self, h, no): return super().design(h, EDIT * no)
        it = A(1)""",
    "subclass attribute": """
        class A(sh.DigitalPrecoder):
            def design(self, h, no): return super().design(h, self._y * no)
        it = A(1); it._y = EDIT""",
    "replaced method": "it = sh.DigitalPrecoder(1); it.design = lambda h, no: EDIT",
    "function in our layer": """
        it = sh.AdaptiveLink(
            sh.MmWaveChannel(1, 1, 1), [sh.DigitalPrecoder(1, 2)], [0.5],
            estimator=lambda h, no: EDIT * h)""",
    "analog function": "it = sh.HybridPrecoder(1, 1, analog=lambda h, no: EDIT * h)",
    "our weights": """
        it = sh.TrainableHybridPrecoder(4, 1, 1)
        for weight in it.weights: weight.assign(EDIT + 0 * weight)""",
    "network's weights": """
        it = keras.Sequential([keras.Input([2]), keras.layers.Dense(2)])
        it.layers[0].bias.assign([0, EDIT])""",
    "activation": """
        x = keras.Input([2])
        it = keras.Model(x, 1 + keras.layers.Dense(2, ['relu', 'tanh'][EDIT - 2])(x))""",
    "lambda layer": "Y = EDIT\nit = keras.Sequential([keras.layers.Lambda(lambda x: Y * x)])",
    "own layer": """
        class A(keras.Layer):
            def call(self, x): return self.inner(x)
        it = A(); it.inner = keras.layers.LeakyReLU(EDIT / 10)""",
}


def described(program, number=2, above=""):
    scope = {"__name__": "__main__"}
    exec(above + PRELUDE + textwrap.dedent(program).replace("EDIT", str(number)), scope)
    return describe("It", scope["it"])


@pytest.mark.parametrize("name", PROGRAMS)
def test_an_edit_is_seen_and_a_shift_of_the_lines_is_not(name):
    first = described(PROGRAMS[name])
    assert not differences(first, described(PROGRAMS[name], above="# A comment.\n\n"))
    assert differences(first, described(PROGRAMS[name], 3))


@pytest.mark.slow
def test_another_process_finds_the_same():
    changes = {"PYTHONHASHSEED": "7", "PYTHONPATH": str(Path(__file__).parents[2])}
    printed = subprocess.check_output([sys.executable, __file__], env=os.environ | changes)
    for name, theirs in json.loads(printed.splitlines()[-1]).items():
        assert not differences(theirs, described(PROGRAMS[name])), name


def test_comments_docstrings_and_layout_do_not_count():
    terse = """
        def it(x):
            try: y = np.sum(x, axis=0)
            except ValueError: return None
            for _ in x: y += 1
            return y"""
    roomy = '''
        def it(x):
            """Adds up."""
            try:
                # Over the rows.
                y = np.sum(
                    x,
                    axis=0,
                )
            except ValueError:
                return None

            for _ in x:
                y += 1
            return y'''
    assert described(terse) == described(roomy)


def test_what_a_function_does_not_reach_does_not_count():
    program = "Y = EDIT\ndef other(): return Y\ndef it(x): return x.Y"
    assert described(program) == described(program, 3)


@pytest.mark.parametrize(
    "program",
    [
        "import own_tools\ndef it(): return own_tools.used()",
        "from own_tools import used\ndef it(): return used()",
        "def it():\n    from own_tools import used\n    return used()",
    ],
)
def test_of_a_users_module_what_is_used_counts(program, tmp_path, monkeypatch):
    def with_module(used, unused):
        text = f"def used(): return {used}\ndef unused(): return {unused}"
        (tmp_path / "own_tools.py").write_text(text)
        importlib.invalidate_caches()
        try:
            return described(program)
        finally:
            del sys.modules["own_tools"]

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    assert with_module(1, 1) == with_module(1, 2) != with_module(2, 1)


def test_using_layers_and_compiled_functions_leaves_them_the_same():
    class Own:
        @tf.function
        def square(self, x):
            return tf.square(x)

    own = Own()
    layer, mapper, compiled = sh.DigitalPrecoder(1), Mapper("qam", 2), own.square

    def use():
        return layer.design(np.eye(2), 1.0), mapper(tf.zeros([1, 2])), compiled(tf.ones(1))

    before = describe("It", use)
    use()
    assert not differences(before, describe("It", use))


def test_the_difference_is_named_and_no_text_is_written_down():
    program = "TOKEN, SCALE = 'secret', EDIT\ndef it(): return TOKEN, SCALE"
    assert differences(described(program), described(program, 3)) == "SCALE was 2 and is now 3"
    assert "secret" not in json.dumps(described(program))


def test_what_is_nested_too_deeply_to_read_is_refused():
    with pytest.raises(ValueError, match="It reaches objects that are nested too deeply"):
        described("it = functools.reduce(lambda inner, _: [inner], range(5000))")


if __name__ == "__main__":
    print(json.dumps({name: described(program) for name, program in reversed(PROGRAMS.items())}))
