"""Achievable rates, as layers and as a loss."""
