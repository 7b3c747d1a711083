"""Layers with the shapes of Sionna's OFDM blocks."""
