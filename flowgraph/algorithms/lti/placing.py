"""A linear system, ours or a peer's, as a node of a graph."""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.lti.invariant import as_ours
from flowgraph.algorithms.lti.sampling import ContinuousSystem
from flowgraph.algorithms.matrices.realization import Quasiseparable, Realization
from flowgraph.architectures.chains import first_state, folded
from flowgraph.model.errors import GraphError
from flowgraph.model.graph import Graph
from flowgraph.model.location import caller
from flowgraph.nodes import Delay, Integrator
from flowgraph.systems.matrices import runs_of
from flowgraph.systems.state_space import StateSpace


def graph_of(given: object) -> Graph | None:
    """The graph from ``u`` to ``y`` that `Graph.add` places, or None if this is no system."""
    system = as_ours(given)
    memory: type[Delay]
    if isinstance(system, ContinuousSystem):
        matrices, memory = StateSpace(system.A, system.B, system.C, system.D), Integrator
    elif isinstance(system, Realization) and system.causal:
        matrices, memory = system, Delay
    elif isinstance(system, Realization | Quasiseparable):
        raise GraphError(
            f"{system!r} needs samples that are still to come ({caller()}), so it cannot work on "
            "a wire. Multiply the whole signal with @, or unroll it with to_graph."
        )
    else:
        return None
    is_scalar = all(run.shape[1:] == (1, 1) for run in runs_of(matrices.D))
    graph = folded(matrices, np.zeros(first_state(matrices)), memory, scalar_output=is_scalar)
    graph.name = "system"
    return graph
