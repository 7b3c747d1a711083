"""The public plain functions."""
