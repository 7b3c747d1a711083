"""Sionna's blocks, objects and state, in the form that the layers need."""
