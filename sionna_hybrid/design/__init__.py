"""From a problem and a channel to a design."""
