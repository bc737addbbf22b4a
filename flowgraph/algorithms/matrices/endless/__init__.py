"""Time-invariant systems, whose sweeps have no end and are doubled to their fixed point."""
