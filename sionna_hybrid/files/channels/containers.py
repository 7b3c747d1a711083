"""MATLAB's cells and struct arrays, at any depth, as arrays with the members stacked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .errors import listing, shape_text
from .variables import Array, Unreadable, Variable


def gather(
    name: str, shape: Sequence[int], members: Mapping[str, Sequence[Variable]], is_cell: bool
) -> list[Variable]:
    """A cell, or a field of a struct array, from the variables in each of its named members.

    What all members hold is stacked, so `user{1}.H` and `user{2}.H` make `user{:}.H`. Stacks are
    not stacked again: the outer cell is mostly another scenario or base station.
    """
    by_place: dict[str, list[Variable]] = defaultdict(list)
    for member, variables in members.items():
        for variable in variables:
            by_place[variable.name.removeprefix(member)].append(variable)
    if set(by_place) <= {""} and not any(v.members for v in by_place[""]):
        return [_stack(name, shape, by_place[""])]

    gathered: list[Variable] = []
    for place, group in by_place.items():
        whole = name + "{:}" * is_cell + place
        if any(variable.members for variable in group):
            gathered += group
        elif len(group) == len(members):
            gathered.append(_stack(whole, shape, group))
        else:
            reason = f"is in only some members; {_how_to_pick(group[0])}"
            has_matrix = any(isinstance(v, Array) and v.size > 1 for v in group)
            gathered.append(Unreadable(whole, reason, has_matrix, group))
    return [replace(variable, is_nested=True) for variable in gathered]


def _how_to_pick(example: Variable) -> str:
    return f'to pick one, set variable to its name, such as "{example.name}"'


def _stack(name: str, cell_shape: Sequence[int], members: Sequence[Variable]) -> Variable:
    """A MATLAB cell, its members in column order, as one array with the cell's axes last."""
    arrays = [member for member in members if isinstance(member, Array)]
    if not arrays:
        nested = any(m.may_be_channels for m in members if isinstance(m, Unreadable))
        return Unreadable(name, "is a cell with no arrays of numbers in it", nested, members)

    first_of_shape = {array.shape: array for array in reversed(arrays)}
    if len(arrays) < len(members) or len(first_of_shape) > 1:
        examples = [a for a in arrays if first_of_shape[a.shape] is a]
        sizes = [f"{array.name} is {shape_text(array.shape)}" for array in examples]
        sizes += [f"{m.name} {m.reason}" for m in members if isinstance(m, Unreadable)][:1]
        largest = max(examples, key=lambda array: array.size)
        reason = f"has members of unequal sizes: {listing(sizes)}; {_how_to_pick(largest)}"
        return Unreadable(name, reason, largest.size > 1, members)

    cell_axes = tuple(size for size in cell_shape if size != 1)
    shape = arrays[0].shape + cell_axes
    dtype = np.result_type(*{array.dtype for array in arrays})

    def read() -> np.ndarray:
        stack = np.empty((*arrays[0].shape, len(arrays)), dtype, order="F")
        for index, array in enumerate(arrays):
            stack[..., index] = array.read()
        return stack.reshape(shape, order="F")

    return Array(
        name,
        shape,
        dtype,
        read,
        from_matlab=True,
        members=members,
        num_cell_axes=len(cell_axes),
        note=f"{len(arrays)} members, stacked last" if cell_axes else "",
    )
