"""MATLAB's cells and struct arrays, at any depth, as arrays with the members stacked."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .errors import listing, shape_text
from .variables import EMPTY, Array, Padding, Unreadable, Variable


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
        padded = _padded(name, cell_shape, members, reason)
        if padded is not None:
            reason += '; if they differ in their paths, set axes, such as "rx,tx,path,user"'
        return Unreadable(name, reason, largest.size > 1, members, padded=padded)
    return _stack_of(name, cell_shape, members, arrays[0].shape)


def _padded(
    name: str, cell_shape: Sequence[int], members: Sequence[Variable], refusal: str
) -> Array | None:
    """The stack of members that differ in one axis, or are empty, with zeros for the rest."""
    filled = [m for m in members if isinstance(m, Array) and m.size]
    if not filled or any(isinstance(m, Unreadable) and m.reason != EMPTY for m in members):
        return None
    rank = max(len(array.shape) for array in filled)
    lengths = list(zip(*(_with_rank(array.shape, rank) for array in filled), strict=True))
    unequal = [axis for axis in range(rank) if len(set(lengths[axis])) > 1]
    if len(unequal) > 1:
        return None
    stack = _stack_of(name, cell_shape, members, tuple(map(max, lengths)))
    largest = max(array.size for array in filled)
    shares = tuple(m.size / largest if isinstance(m, Array) else 0 for m in members)
    return replace(
        stack,
        padding=Padding(unequal[0] if unequal else None, shares, refusal),
        note=f"{stack.note} with zeros for the paths that they lack",
    )


def _with_rank(shape: tuple[int, ...], rank: int) -> tuple[int, ...]:
    """MATLAB drops trailing axes of length one."""
    return shape + (1,) * (rank - len(shape))


def _stack_of(
    name: str, cell_shape: Sequence[int], members: Sequence[Variable], largest: tuple[int, ...]
) -> Array:
    arrays = {n: member for n, member in enumerate(members) if isinstance(member, Array)}
    arrays = {n: array for n, array in arrays.items() if array.size} or arrays
    cell_axes = tuple(size for size in cell_shape if size != 1)
    shape = largest + cell_axes
    dtype = np.result_type(*{array.dtype for array in arrays.values()})

    def read() -> np.ndarray:
        stack = np.zeros((*largest, len(members)), dtype, order="F")
        for index, array in arrays.items():
            own = _with_rank(array.shape, len(largest))
            stack[..., index][tuple(map(slice, own))] = array.read().reshape(own)
        return stack.reshape(shape, order="F")

    return Array(
        name,
        shape,
        dtype,
        read,
        from_matlab=True,
        members=members,
        num_cell_axes=len(cell_axes),
        note=f"{len(members)} members, stacked last" if cell_axes else "",
    )
