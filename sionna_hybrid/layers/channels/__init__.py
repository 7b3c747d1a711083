"""Layers that draw channels, or send through them."""
