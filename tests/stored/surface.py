"""The public names, arguments and flags of the package, as plain data."""

import argparse
import functools
import inspect
import json

import numpy as np

import sionna_hybrid as sh
from tests.stored import calls_0_2_0 as calls


def signatures():
    """`[name, kind, default]` for each argument of each public function, class and method."""
    found = {}
    for name in sh.__all__:
        value = getattr(sh, name)
        if not inspect.isclass(value):
            found[name] = _arguments(value)
            continue
        found[name] = _arguments(value.__init__)
        for base in reversed(value.__mro__):
            if base.__module__.startswith("sionna_hybrid"):
                for member, function in vars(base).items():
                    if inspect.isfunction(function) and not member.startswith("_"):
                        found[f"{name}.{member}"] = _arguments(getattr(value, member))
    return found


@functools.cache
def records():
    """The fields of each record that a public call returns."""
    h, channel = np.eye(2), sh.MmWaveChannel(2, 2, 1, return_paths=True)
    digital = sh.DigitalPrecoder(1)
    precoders = calls.precoders(sh)
    results = {
        "paths": channel(1)[1],
        "digital": digital.design(h, 1.0),
        "hybrid": sh.HybridPrecoder(2, 2).design(h, 1.0),
        "trained": sh.TrainableHybridPrecoder(2, 1, 1).design(),
        "combiner": sh.HybridCombiner(2, 2).design(h, 1.0),
        "factorization": sh.factorize(h, 2),
        "realizability": sh.realizability(h, 2),
        "transmission": sh.HybridLink(channel, digital, 1, block_length=2).transmit(h, 1.0),
        "adaptation": sh.AdaptiveLink(channel, [sh.DigitalPrecoder(1, 2)], [0.5]).transmit(h, 1.0),
        "delays": precoders["delays"][0].design(calls.BAND, 1.0),
        "users": precoders["users"][0].design(calls.SLOT, 1.0),
    }
    return {name: list(result._fields) for name, result in results.items()}


def flags(parser):
    """The default, the count of values and the choices of each option of each subcommand."""
    [commands] = [x for x in parser._actions if isinstance(x, argparse._SubParsersAction)]
    return {
        f"{name} {flag}": [repr(action.default), action.nargs, list(action.choices or [])]
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    rows = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in parameters
    ]
    return json.loads(json.dumps(rows))
