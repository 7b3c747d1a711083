"""What the precoders and the combiners share."""
