"""A pickle as plain data. What it would import or call is written down, and never done.

Even a restricted `pickle.Unpickler` allocates what a damaged index declares, and hashes keys of
any depth. This takes a step and a little memory for each opcode.
"""

import pickletools
from dataclasses import dataclass, field
from typing import Any

_CONSTANTS = {"NONE": None, "NEWTRUE": True, "NEWFALSE": False, "EMPTY_TUPLE": ()}
_TUPLE_LENGTHS = {"TUPLE1": 1, "TUPLE2": 2, "TUPLE3": 3}
_LITERAL_ENDINGS = (
    *("INT", "INT1", "INT2", "LONG1", "LONG4", "FLOAT"),
    *("STRING", "UNICODE", "UNICODE8", "BYTES", "BYTES8", "BYTEARRAY8"),
)


@dataclass(eq=False)
class Call:
    """An object that the pickle would have made; without arguments, one that it only names."""

    name: str
    arguments: tuple[Any, ...] | None = None
    items: dict[str, Any] = field(default_factory=dict)  # what is then set in it by key


def read_pickle(data: bytes) -> Any:
    """Numbers, text, tuples, lists, dicts with text for keys, and a `Call` for all else."""
    stack: list[Any] = []
    below_marks: list[list[Any]] = []
    memo: dict[Any, Any] = {}
    for opcode, argument, _ in pickletools.genops(data):
        name = opcode.name
        if name == "MARK":
            below_marks.append(stack)
            stack = []
        elif pickletools.markobject in opcode.stack_before:
            marked, stack = stack, below_marks.pop()
            _take_marked(name, stack, marked)
        elif name.endswith("PUT") or name == "MEMOIZE":
            memo[len(memo) if argument is None else argument] = stack[-1]
        elif name.endswith("GET"):
            stack.append(memo[argument])
        elif name not in ("PROTO", "FRAME", "STOP"):
            _step(name, argument, stack)
    if len(stack) != 1 or below_marks:
        raise ValueError("its pickle does not end on one object")
    return stack[0]


def _step(name: str, argument: Any, stack: list[Any]) -> None:
    if name in _CONSTANTS:
        stack.append(_CONSTANTS[name])
    elif name.endswith(_LITERAL_ENDINGS):
        stack.append(argument)
    elif name in ("EMPTY_LIST", "EMPTY_SET", "EMPTY_DICT"):
        stack.append({} if name == "EMPTY_DICT" else [])
    elif name in _TUPLE_LENGTHS:
        stack.append(tuple(_pop(stack, _TUPLE_LENGTHS[name])))
    elif name in ("APPEND", "SETITEM"):
        _take_marked(name + "S", stack, _pop(stack, 1 if name == "APPEND" else 2))
    elif name in ("GLOBAL", "STACK_GLOBAL"):
        stack.append(Call(".".join(argument.split(" ") if argument else _pop(stack, 2))))
    elif name in ("REDUCE", "NEWOBJ", "NEWOBJ_EX"):
        function, arguments, *_ = _pop(stack, 3 if name == "NEWOBJ_EX" else 2)
        if not isinstance(function, Call) or not isinstance(arguments, tuple):
            raise ValueError("its pickle has a call without a function or arguments")
        stack.append(Call(function.name, arguments))
    elif name == "BINPERSID":
        stack.append(Call("persistent", (stack.pop(),)))
    elif name in ("BUILD", "POP"):  # An object's state is of no use without the object.
        stack.pop()
    else:
        raise ValueError(f"its pickle has the opcode {name}, which torch.save does not write")


def _take_marked(name: str, stack: list[Any], marked: list[Any]) -> None:
    if name in ("TUPLE", "FROZENSET"):
        stack.append(tuple(marked))
    elif name in ("APPENDS", "ADDITEMS"):
        if not isinstance(stack[-1], Call):
            stack[-1].extend(marked)
    elif name == "SETITEMS":
        items = stack[-1].items if isinstance(stack[-1], Call) else stack[-1]
        for key, value in zip(marked[::2], marked[1::2], strict=True):
            is_plain = isinstance(key, str | int | float)
            items[str(key) if is_plain else f"entry{len(items)}"] = value
    elif name != "POP_MARK":
        raise ValueError(f"its pickle has the opcode {name}, which torch.save does not write")


def _pop(stack: list[Any], count: int) -> list[Any]:
    return [stack.pop() for _ in range(count)][::-1]
