"""The few methods of the model whose work is done by a layer above it.

Imports run one way, so these find their function by name when they are first called.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from flowgraph.loading import LOADING

if TYPE_CHECKING:
    import networkx as nx

    from flowgraph.model.graph import Graph
    from flowgraph.model.stages import Stages
    from flowgraph.model.tokens import Array


def _loaded(name: str) -> Any:
    """Threads that import one package at once can see it half done, so they take turns."""
    with LOADING:
        return pkgutil.resolve_name(name)


class Displayed:
    """An object that Jupyter shows through `flowgraph.view.notebook`."""

    def _repr_mimebundle_(self, include: object = None, exclude: object = None) -> object:
        return _loaded("flowgraph.view.notebook:bundle")(self)


def to_networkx(graph: Graph, flatten: bool) -> nx.MultiDiGraph[Hashable]:
    """What `Graph.to_networkx` returns."""
    export = _loaded("flowgraph.model.networkx_export:to_networkx")
    exported: nx.MultiDiGraph[Hashable] = export(graph, flatten)
    return exported


def graph_of_system(system: object) -> Graph | None:
    """A linear system as the graph that `Graph.add` places. None for any other object."""
    graph: Graph | None = _loaded("flowgraph.algorithms.lti.placing:graph_of")(system)
    return graph


def stationary_covariance(A: Array | Stages, G: Array | Stages | None, Q: Array | Stages) -> Array:
    """What ``P0="stationary"`` stands for in a `GaussianModel`."""
    solve = _loaded("flowgraph.algorithms.estimation.stationary:stationary_covariance")
    covariance: Array = solve(A, G, Q)
    return covariance
