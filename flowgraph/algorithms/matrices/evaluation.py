"""Running an architecture for matrices by stage."""

from __future__ import annotations

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from flowgraph.algorithms.matrices.choppy import Packed, is_choppy
from flowgraph.algorithms.matrices.shared import LONG, swept
from flowgraph.architectures.chains import first_state, folded
from flowgraph.architectures.sweeps import Stagewise
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import stages_of
from flowgraph.scheduler.run import run
from flowgraph.systems.masks import nonzero
from flowgraph.systems.matrices import Matrices, each_stage, from_samples, to_samples, tolerance
from flowgraph.systems.state_space import StateSpace, as_causal

# A system never changes, so what one product has prepared serves the next.
_GRAPHS: WeakKeyDictionary[StateSpace, dict[tuple[int, ...], Graph]] = WeakKeyDictionary()
_PACKED: WeakKeyDictionary[StateSpace, Packed] = WeakKeyDictionary()
_STAGES_RUN: WeakKeyDictionary[StateSpace, int] = WeakKeyDictionary()


def outputs_of(graph: Graph, engine: str = "auto", **inputs: Matrices) -> dict[str, Stages]:
    """Every output of a run, as stages."""
    result = run(graph, inputs, engine=engine)
    return {name: stages_of(result, name) for name in result}


def finite_outputs_of(graph: Graph, engine: str = "auto", **inputs: Matrices) -> dict[str, Stages]:
    """The same, but refuse results that have overflowed."""
    return all_finite(outputs_of(graph, engine, **inputs), graph.name)


def all_finite(outputs: dict[str, Stages], sweep: str) -> dict[str, Stages]:
    """The outputs of a sweep, unless they have overflowed."""
    for name, stages in outputs.items():
        if not all(np.isfinite(part).all() for part in stages.runs):
            raise DataError(
                f"the {sweep} sweep overflows: its {name} goes beyond 1e308. Scale the "
                "matrix, or split it into shorter ones."
            )
    return outputs


def finite_sweep(
    build: Callable[..., Graph], T: Stagewise, tol: float | None, *outputs: str, engine: str
) -> dict[str, Stages]:
    """Some outputs of `backward_sweep` or `forward_sweep`, which have not overflowed."""
    tol = None if tol is None else tolerance(tol, 0.0)
    found = swept(build, T, tol, outputs, engine=engine)
    # A sweep that decides ranks has measured every column, and refused any that overflows.
    return all_finite(found, build.__name__.removesuffix("_sweep")) if tol == 0 else found


def pivots(echelon: Matrices) -> Matrices:
    """The mask of the lines of a square echelon form that are not zero."""
    return nonzero(each_stage(lambda run: np.diagonal(run, axis1=1, axis2=2), echelon))


def respond(system: StateSpace, samples: Stages, engine: str = "auto") -> Stages:
    """The output of a system at each stage, for its input at each."""
    if not len(samples):
        return samples
    order = 1 if system.causal else -1
    trailing = samples[0].shape[1:]
    graph = _GRAPHS.get(system, {}).get(trailing)
    if graph is None:
        forward = as_causal(system)
        graph = folded(forward, np.zeros((first_state(forward), *trailing)))
        _GRAPHS[system] = {trailing: graph}
    outputs: Stages = outputs_of(graph, engine, u=samples[::order])["y"][::order]
    return outputs


def multiply(system: StateSpace, u: Array, engine: str = "auto") -> Array:
    """The product with a vector or matrix."""
    if engine != "tokens" and u.size and is_choppy(system):
        _STAGES_RUN[system] = _STAGES_RUN.get(system, 0) + (system.stages or 0)
        if engine == "native" or _STAGES_RUN[system] >= LONG:
            if system not in _PACKED:
                _PACKED[system] = Packed(system)
            return _PACKED[system].times(u)
    return from_samples(respond(system, to_samples(u, system.D, 1), engine), u.shape[1:])
