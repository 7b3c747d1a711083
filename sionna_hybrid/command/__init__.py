"""The `sionna-hybrid` command."""

from sionna_hybrid.command.entry import main

__all__ = ["main"]
