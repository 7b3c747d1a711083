"""Users' text in messages."""


def one_line(text: str) -> str:
    """`text` without the line breaks and control characters that names in files may hold."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
