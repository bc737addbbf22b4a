"""What the analysis takes: a linear graph, or a system in either time, ours or a peer's."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.delay_lines import check_lines, delayed_system
from flowgraph.algorithms.lti.sampling import ContinuousSystem, is_continuous
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph, PeersSystem
from flowgraph.model.tokens import Array
from flowgraph.systems.conversion import from_peer, peers_time
from flowgraph.systems.identification import finite_array
from flowgraph.systems.numerics.delayed import Delayed
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.state_space import as_invariant

Linear: TypeAlias = Graph | Realization | ContinuousSystem | PeersSystem


def as_ours(given: object) -> object:
    """A system of scipy.signal or python-control as one of ours. Anything else stays as it is."""
    if peers_time(given) == "continuous":
        return from_peer(given, ContinuousSystem)
    return from_peer(given, Realization) or given


def system_of(system: Linear, purpose: str) -> Realization | ContinuousSystem:
    """The matrices of anything linear, with their stages if they have any."""
    if isinstance(system, Graph):
        if is_continuous(system):
            return ContinuousSystem.from_graph(system)
        check_lines(system, purpose)
        return Realization.from_graph(system)
    found = as_ours(system)
    if not isinstance(found, Realization | ContinuousSystem):
        raise DataError(
            f"{purpose} needs a Realization, a ContinuousSystem, a linear graph or a system of "
            f"scipy.signal or python-control, but got a {type(found).__name__}. Make one with "
            "fg.Realization(A, B, C, D), or with fg.architectures.direct_form(b, a) for a filter."
        )
    return found


def with_delay_lines(system: Linear) -> Delayed | None:
    """A discrete graph that has long delay lines, with one state for each. None for any other."""
    return (
        delayed_system(system) if isinstance(system, Graph) and not is_continuous(system) else None
    )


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


def read_times(times: ArrayLike | None, system: Invariant, purpose: str) -> Array | None:
    """The times that a continuous system needs, or None for a discrete one."""
    if not system.is_continuous:
        if times is not None:
            raise DataError("this system is in discrete time, and counts steps. Leave times out.")
        return None
    if times is None:
        raise DataError(
            f"{purpose} got a system in continuous time. Pass times=, or call "
            "fg.discretize(system, dt) first."
        )
    instants = finite_array(times, "times", 1)
    if np.iscomplexobj(instants) or not (np.diff(instants) > 0).all():
        raise DataError("the times do not rise. Give real times, each later than the one before.")
    return instants


def discrete(system: Linear, purpose: str) -> Realization:
    found = invariant(system, purpose)
    if found.is_continuous:
        raise DataError(f"{purpose} works on samples. Call fg.discretize(system, dt) first.")
    return Realization(*found.matrices)
