from . import architectures, nodes
from .algorithms.estimation import Estimate, kalman_filter
from .algorithms.factorization import inner_outer, outer_inner
from .algorithms.realization import Realization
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
    "Realization",
    "Result",
    "Simulation",
    "Stages",
    "Stream",
    "Wire",
    "architectures",
    "draw",
    "function",
    "inner_outer",
    "kalman_filter",
    "node",
    "nodes",
    "outer_inner",
    "run",
]
