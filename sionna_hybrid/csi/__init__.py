"""The mathematics of pilots and codebooks."""
