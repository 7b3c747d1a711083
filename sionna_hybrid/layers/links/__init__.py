"""Whole links, from bits to decided bits."""
