"""The token engine: the reference, which fires one node at a time."""
