"""Functions that wire nodes into a graph, and run nothing."""

from flowgraph.architectures.figures import norm_filter, three_rotor_step
from flowgraph.architectures.filters import sos_cascade, state_space
from flowgraph.architectures.kalman_arrays import kalman
from flowgraph.architectures.sweeps import inner_outer, outer_inner

__all__ = [
    "inner_outer",
    "kalman",
    "norm_filter",
    "outer_inner",
    "sos_cascade",
    "state_space",
    "three_rotor_step",
]
