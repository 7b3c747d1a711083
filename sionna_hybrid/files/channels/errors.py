"""The error that a bad file raises, and the phrases that messages share."""

from collections.abc import Iterable, Sequence

# A workspace can hold hundreds of arrays, and a message is one line.
_MAX_LISTED = 8


class ChannelFileError(ValueError):
    """A file that is damaged, holds no channels, or can be read in more than one way."""


def shape_text(shape: Sequence[int]) -> str:
    return str(tuple(int(size) for size in shape))


def listing(phrases: Iterable[str]) -> str:
    """The first few of `phrases`, and how many are left."""
    phrases = list(phrases)
    left = len(phrases) - _MAX_LISTED
    return ", ".join(phrases[:_MAX_LISTED]) + (f" and {left} more" if left > 0 else "")
