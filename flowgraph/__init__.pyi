from . import architectures, nodes
from .algorithms.estimation import Estimate, kalman_filter
from .algorithms.factorization import complete_inner, inner_outer, outer_inner
from .algorithms.fractions import bezout, dead_beat, polynomial_fraction
from .algorithms.gramians import (
    external_factors,
    gramian_roots,
    hankel_singular_values,
    is_observable,
    is_reachable,
    normal_form,
)
from .algorithms.least_squares import lstsq, slogdet
from .algorithms.linear_graphs import reverse_arrow, transpose
from .algorithms.realization import Quasiseparable, Realization
from .model.errors import (
    DataError,
    DeadlockError,
    EngineError,
    FlowgraphError,
    GraphError,
    NodeError,
)
from .model.graph import Graph
from .model.node import Node, function, node
from .model.stages import Stages
from .model.wire import Wire
from .scheduler.records import Firing
from .scheduler.results import Result
from .scheduler.simulation import Simulation
from .scheduler.stream import Stream, run
from .systems.gaussian import GaussianModel
from .view.diagram import Diagram, draw

__version__: str

__all__ = [
    "DataError",
    "DeadlockError",
    "Diagram",
    "EngineError",
    "Estimate",
    "Firing",
    "FlowgraphError",
    "GaussianModel",
    "Graph",
    "GraphError",
    "Node",
    "NodeError",
    "Quasiseparable",
    "Realization",
    "Result",
    "Simulation",
    "Stages",
    "Stream",
    "Wire",
    "architectures",
    "bezout",
    "complete_inner",
    "dead_beat",
    "draw",
    "external_factors",
    "function",
    "gramian_roots",
    "hankel_singular_values",
    "inner_outer",
    "is_observable",
    "is_reachable",
    "kalman_filter",
    "lstsq",
    "node",
    "nodes",
    "normal_form",
    "outer_inner",
    "polynomial_fraction",
    "reverse_arrow",
    "run",
    "slogdet",
    "transpose",
]
