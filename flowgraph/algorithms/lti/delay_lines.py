"""Delay lines as single states: a line of n samples is one equation with z**n in it, and not n."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.algorithms.matrices.from_graph import probe, states_of
from flowgraph.architectures.chains import folded
from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.errors import GraphError, listing
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Node
from flowgraph.model.operators.delay import Delay
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.systems.numerics.delayed import Delayed
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.state_space import StateSpace, as_invariant

_SHORT = 16  # a line of up to this many samples costs little as that many states
_MOST_SAMPLES = 1000  # the poles of one loop of this length take some tens of seconds


def long_delays(graph: Graph, longer_than: int = _SHORT) -> dict[str, int]:
    """The length of each long delay, by its path."""
    return {
        actor.name: actor.node.length
        for actor in flatten_graph(graph).actors
        if type(actor.node) is Delay and actor.node.length > longer_than
    }


def delay_lines(graph: Graph, *, longer_than: int = _SHORT) -> dict[str, int]:
    """Those of the `long_delays` that move one token in a period, and so can stand as one state."""
    if not (lengths := long_delays(graph, longer_than)):
        return {}
    rates = machine_of(graph, continuous=True).pacing.rates
    return {
        actor.name: lengths[actor.name]
        for actor in rates.rhythms
        if actor.name in lengths and rates.region_of[actor].actors[actor] == 1
    }


def with_unit_delays(graph: Graph, lengths: Mapping[str, int]) -> Graph:
    """A graph in which each of these delay lines holds one token."""

    def shortened(actor: Actor) -> Node | Graph:
        if actor.name in lengths and isinstance(actor.node, Delay):
            return Delay(np.zeros_like(actor.node.state[0]))
        return actor.node

    return rebuilt(flatten_graph(graph), shortened) if lengths else graph


def state_delays(machine: Machine, lengths: Mapping[str, int]) -> list[int]:
    """For each number in the state of a graph with unit delays, the samples that it stands for."""
    return [
        lengths.get(holder.name, 1) if isinstance(holder, Actor) else 1
        for holder, token in states_of(machine)
        for _ in range(token.size)
    ]


def check_lines(graph: Graph, purpose: str) -> None:
    """Refuse a graph whose long delays are too long to get a state for each sample."""
    lengths = long_delays(graph)
    if (total := sum(lengths.values())) > _MOST_SAMPLES:
        raise GraphError(
            f"{purpose} needs a state for each sample of the delay lines of {graph.name!r}, which "
            f"hold {total:,}. Beyond {_MOST_SAMPLES:,} that takes too long. Shorten "
            f"{listing(lengths)}. In a time-invariant graph of one rate, fg.frequency_response, "
            "fg.dc_gain, fg.impulse_response and fg.step_response take any length."
        )


def delayed_system(graph: Graph) -> Delayed | None:
    """A discrete, time-invariant graph with a state for each long line. None if it has no such."""
    if not (lengths := delay_lines(graph)):
        return None
    short = with_unit_delays(graph, lengths)
    check_lines(short, "at several rates, the analysis")
    found = probe(short, None, None)
    if found.system.stages is not None:
        return None
    return Delayed(as_invariant(found.system), np.array(state_delays(found.machine, lengths), int))


def closed_by_lines(core: Invariant, lengths: list[int], runs: int) -> Graph:
    """The graph of a `Delayed.core` and its lines, from ``u`` to ``y``, with a column for each run."""
    graph, outputs = Graph("delay lines"), len(core.D) - len(lengths)
    lines = [graph.state(np.zeros((1, runs)), length=length) for length in lengths]
    inner = folded(StateSpace(*core.matrices), np.zeros((len(core.A), runs)))
    y = graph.add(inner, np.concatenate([graph.input("u"), *lines]))["y"]
    for row, line in enumerate(lines, outputs):
        line.next = y[row : row + 1]
    graph.output("y", y[:outputs])
    return graph
