"""Time in hardware: the SimPy engine, and the static analysis."""
