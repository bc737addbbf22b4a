"""Reverse mode: a run is recorded as programs, and their transposes take it back to its start."""
