"""What the analysis takes: a linear graph, a realization or a system in continuous time."""

from __future__ import annotations

from typing import TypeAlias

from flowgraph.algorithms.lti.sampling import ContinuousSystem, is_continuous
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.state_space import as_invariant, check_system

Linear: TypeAlias = Graph | Realization | ContinuousSystem


def system_of(system: Linear, purpose: str) -> Realization | ContinuousSystem:
    if isinstance(system, Graph):
        return (ContinuousSystem if is_continuous(system) else Realization).from_graph(system)
    if not isinstance(system, ContinuousSystem):
        check_system(system, purpose)
    return system


def sampling_time(system: Realization | ContinuousSystem) -> float:
    """The time of one sample, or 1 where there is none."""
    return (system.dt if isinstance(system, Realization) else None) or 1.0


def invariant(system: Linear, purpose: str) -> Invariant:
    """The constant matrices of a system, and its kind of time."""
    found = system_of(system, purpose)
    if isinstance(found, ContinuousSystem):
        return Invariant(found.A, found.B, found.C, found.D, is_continuous=True)
    if found.stages is not None or not found.causal:
        raise DataError(
            f"{purpose} needs a causal, time-invariant system. Give constant matrices, without stages=."
        )
    return as_invariant(found)


def discrete(system: Linear, purpose: str) -> Realization:
    found = invariant(system, purpose)
    if found.is_continuous:
        raise DataError(f"{purpose} works on samples. Call fg.discretize(system, dt) first.")
    return Realization(*found.matrices)
