"""A function's code without its comments, docstring and layout.

The bytecode is read, since a file may have been edited after Python loaded it.
"""

import bisect
import dis
from collections.abc import Iterator
from types import CodeType
from typing import Any

_PADDING = ("NOP", "EXTENDED_ARG", "NOT_TAKEN")
# What the body of a class records of its own text.
_TEXT = ("__doc__", "__firstlineno__", "__qualname__")


def outline(code: CodeType) -> list[Any]:
    """The signature and the instructions, with those of the functions defined inside."""
    steps = _steps(code)
    offsets = [step.offset for step in steps]

    def argument(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasjrel or step.opcode in dis.hasjabs:
            return bisect.bisect_left(offsets, step.argval)
        return _constant(code.co_consts[step.arg or 0] if _is_constant(step) else step.argval)

    # From Python 3.11 on, the extent of a `try` is in a table and not among the instructions.
    handlers = [
        [bisect.bisect_left(offsets, place) for place in (entry.start, entry.end, entry.target)]
        for entry in getattr(dis.Bytecode(code), "exception_entries", [])
    ]
    counts = [code.co_posonlyargcount, code.co_argcount, code.co_kwonlyargcount]
    signature = [*counts, *code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    return [signature, [[step.opname, argument(step)] for step in steps], handlers]


def names(code: CodeType) -> set[str]:
    """Of all globals, attributes and imports that it mentions."""
    return {name for inner in _nested(code) for name in inner.co_names}


def global_names(code: CodeType) -> set[str]:
    steps = (step for inner in _nested(code) for step in _steps(inner))
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def imports(code: CodeType) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The module of each `import` in it, with any leading dots, and the names taken from it."""
    for inner in _nested(code):
        steps = _steps(inner)
        for level, taken, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield "." * level.argval + step.argval, taken.argval or ()


def _steps(code: CodeType) -> list[dis.Instruction]:
    steps: list[dis.Instruction] = []
    for step in dis.get_instructions(code):
        if step.opname == "STORE_NAME" and step.argval in _TEXT:
            steps.pop()
        elif step.opname not in _PADDING:
            steps.append(step)
    return steps


def _is_constant(step: dis.Instruction) -> bool:
    """`dis` does not look up every constant: not the names of keyword arguments in 3.11."""
    return step.opcode in dis.hasconst


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return outline(value)
    if isinstance(value, frozenset):  # Its order differs between processes.
        return sorted(repr(_constant(x)) for x in value)
    return [_constant(x) for x in value] if isinstance(value, tuple) else repr(value)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
