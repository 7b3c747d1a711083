"""Choosing the variable that holds the channels."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from .errors import ChannelFileError, listing, shape_text
from .variables import Array, Unreadable, Variable, complex_dtype, join_parts

_USUAL_NAMES = {"h", "channel", "channels", "csi"}
_CHANNEL_LIKE = re.compile(r"^H|^h(?![a-z])|(?i:chan|csi)")
_IMAGINARY_WORDS = {"real": ("imag", "imaginary", "img"), "re": ("im",), "r": ("i",)}
_EVERY_MEMBER = re.compile(r"\{[:a-z]\}|\([:a-z]\)")  # as in user{:} or user{j}
DELAY_NAME = re.compile(r"(?i:delay)|(?<![a-z])(?i:taus?|toas?)(?![a-z])")
_PART_WORD = re.compile(r"(?<![a-z])(real|re|imag|im)(?![a-z])", re.I)


def choose_variable(variables: Sequence[Variable], name: str | None, has_paths: bool) -> Array:
    """The variable called `name`, or without one, the only one that can be the channels.

    If it `has_paths`, the members of a cell may differ in their number.
    """
    if not variables:
        raise ChannelFileError("holds no variables")
    found = _guess(variables) if name is None else _find(variables, name)
    chosen = _readable(padded(found) if has_paths else found)
    if name is None and not chosen.is_complex and _PART_WORD.search(last_name(chosen)):
        raise ChannelFileError(
            f"{chosen.name} is named as one part of complex numbers, and no other part of its "
            f'shape is there; to read it alone, set variable to "{chosen.name}"'
        )
    return chosen


def find_variable(variables: Sequence[Variable], name: str) -> Array:
    """The array that `name`, or the end or the start of its full name, stands for."""
    return _readable(_find(variables, name))


def padded(variable: Variable) -> Variable:
    """`variable`, with zeros where its members are of unequal length."""
    return (variable.padded or variable) if isinstance(variable, Unreadable) else variable


def _find(variables: Sequence[Variable], name: str) -> Variable:
    def path(text: str) -> str:
        return "/" + _EVERY_MEMBER.sub("", text).strip("/").replace(".", "/")

    wanted = path(name)
    everything = list(_with_members(variables))
    matches = (
        [v for v in everything if v.name == name]
        or [v for v in everything if path(v.name) == wanted]
        or _outermost([v for v in variables if path(v.name).endswith(wanted)])
        or [v for v in everything if path(v.name).endswith(wanted)]
        or [v for v in variables if path(v.name).startswith((wanted + "/", wanted + "{"))]
    )
    if len(matches) > 1:
        raise _ask_for_variable(matches)
    if not matches:
        raise ChannelFileError(f'has no variable "{name}"; it holds {_summary(variables)}')
    return matches[0]


def _with_members(variables: Sequence[Variable]) -> Iterator[Variable]:
    yield from variables
    for variable in variables:
        yield from _with_members(variable.members)


def _readable(variable: Variable) -> Array:
    if isinstance(variable, Unreadable):
        raise ChannelFileError(f"{variable.name} {variable.reason}")
    return variable


def _outermost(variables: list[Variable]) -> list[Variable]:
    return [v for v in variables if not v.is_nested] or variables


def _guess(variables: Sequence[Variable]) -> Variable:
    candidates = [v for v in variables if _may_be_channels(v)]
    if not candidates and len(variables) == 1:
        return variables[0]
    if not candidates:
        raise ChannelFileError(
            f"holds no matrix of numbers, only {_summary(variables)}; "
            "to read one of those, set variable to its name"
        )

    if not any(isinstance(v, Array) and v.is_complex for v in candidates):
        # Real and imaginary parts along an axis may lie beside their delays.
        likely = [v for v in candidates if not _is_named_as_delays(v)] or candidates
    else:  # Beside complex arrays, real ones are mostly settings and positions.
        likely = [v for v in candidates if not _is_real(v) or _CHANNEL_LIKE.search(last_name(v))]
    if len(likely) == 1:
        return likely[0]
    named = _outermost([v for v in likely if last_name(v).lower() in _USUAL_NAMES])
    if len(named) == 1 and not any(_is_rival(other, named[0]) for other in likely):
        return named[0]
    raise _ask_for_variable(likely)


def _may_be_channels(variable: Variable) -> bool:
    has_usual_name = last_name(variable).lower() in _USUAL_NAMES
    if isinstance(variable, Unreadable):
        return variable.may_be_channels or has_usual_name
    if variable.size == 1:
        return has_usual_name and variable.is_complex
    is_matrix = sum(size > 1 for size in variable.shape) > 1
    return has_usual_name or is_matrix or (variable.is_complex and variable.size > 0)


def _is_rival(other: Variable, named: Variable) -> bool:
    """Whether `other` is as likely to be the channels as the one with a usual name."""
    if not isinstance(other, Array) or not isinstance(named, Array):
        return False
    if other.is_complex and not named.is_complex:
        return True
    # A loop that fills H_all leaves its last matrix in H.
    return len(other.shape) > len(named.shape) and named.shape in (
        other.shape[: len(named.shape)],
        other.shape[-len(named.shape) :],
    )


def with_parts_joined(variables: Sequence[Variable]) -> list[Variable]:
    """`variables`, with each pair such as H_real and H_imag replaced by one called H."""
    by_name = {variable.name: variable for variable in variables}
    unpaired = {v.name: v for v in variables if isinstance(v, Array) and not v.is_complex}
    spelling = {name.lower(): name for name in unpaired}
    for real in list(unpaired.values()):
        for stem, partner in _partner_names(real.name):
            imag = unpaired.get(partner) or unpaired.get(spelling.get(partner.lower(), ""))
            if imag is None or real.name not in unpaired or real.shape != imag.shape:
                continue
            name = stem if stem and stem not in by_name else f"{real.name}+{imag.name}"
            for part in (real, imag):
                del by_name[part.name], unpaired[part.name]
            by_name[name] = _joined(name, real, imag)
    return list(by_name.values())


def _partner_names(name: str) -> list[tuple[str, str]]:
    """If `name` is that of a real part: the whole's name, with each that its partner may have."""
    partners = []
    for real, imaginary_words in _IMAGINARY_WORDS.items():
        for match in re.finditer(rf"{real}(?![a-z])|(?<![a-z]){real}", name, re.I):
            before, after = name[: match.start()], name[match.end() :]
            stem = before[:-1] + after if before.endswith("_") else before + after.lstrip("_")
            partners += [(stem.strip("./"), before + word + after) for word in imaginary_words]
    return partners


def _joined(name: str, real: Array, imag: Array) -> Array:
    return Array(
        name,
        real.shape,
        complex_dtype(np.result_type(real.dtype, imag.dtype)),
        lambda: join_parts(real.read(), imag.read()),
        from_matlab=real.from_matlab,
        members=(real, imag),
        has_usual_order=real.has_usual_order,
        num_cell_axes=real.num_cell_axes,
        note=f"joined from {real.name} and {imag.name}",
        is_nested=real.is_nested,
    )


def _is_named_as_delays(variable: Variable) -> bool:
    name = last_name(variable)
    return bool(DELAY_NAME.search(name)) and not _CHANNEL_LIKE.search(name)


def _is_real(variable: Variable) -> bool:
    return isinstance(variable, Array) and not variable.is_complex


def last_name(variable: Variable) -> str:
    return re.split(r"[./]", variable.name)[-1]


def _ask_for_variable(candidates: Sequence[Variable]) -> ChannelFileError:
    return ChannelFileError(
        f"several variables could be the channels; set variable to one of {_summary(candidates)}"
    )


def _summary(variables: Sequence[Variable]) -> str:
    """Names and shapes, the likeliest first, since a long list is cut."""
    ordered = sorted(
        variables, key=lambda v: (not _may_be_channels(v), not _CHANNEL_LIKE.search(last_name(v)))
    )
    return listing(
        f"{v.name} {shape_text(v.shape)}" if isinstance(v, Array) else v.name for v in ordered
    )
