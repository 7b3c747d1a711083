"""The objectives."""
