"""Combiners and detectors."""
