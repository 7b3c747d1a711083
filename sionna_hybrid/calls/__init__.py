"""From users' arguments to one checked, flat batch and a cached graph, and back."""
