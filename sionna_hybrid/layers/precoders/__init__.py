"""Transmitters."""
