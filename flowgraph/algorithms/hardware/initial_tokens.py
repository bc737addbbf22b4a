"""The tokens that new registers start with, found by a trial on zeros."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from flowgraph.algorithms.matrices.from_graph import PortShapes, input_shape
from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.errors import (
    DataError,
    GraphError,
    NodeError,
)
from flowgraph.model.netlist import Link, Netlist
from flowgraph.model.tokens import Token, as_token
from flowgraph.scheduler.simulation import Simulation
from flowgraph.scheduler.tokens.machine import machine_of


def first_tokens(
    netlist: Netlist, periods: int, shapes: PortShapes | None
) -> dict[Link, list[Token]]:
    """The first tokens on every link when the input is zero."""
    graph = rebuilt(netlist, lambda actor: actor.node)
    machine = machine_of(graph)
    rates = machine.pacing.input_rates
    zeros = {
        name: np.zeros((periods * rates[name], *input_shape(machine, name, shapes)))
        for name in graph.inputs
    }
    simulation = Simulation(graph, zeros, steps=periods)
    try:
        simulation.run()
    except (DataError, NodeError) as error:
        kind = DataError if isinstance(error, DataError) else type(error)
        raise kind(
            f"{error} This was a trial on zeros, to find the initial tokens; set shapes= if those are wrong."
        ) from error
    written: dict[tuple[str | None, str], list[Token]] = defaultdict(
        list, {(None, n): list(x) for n, x in zeros.items()}
    )
    for firing in simulation.trace:
        for port, tokens in firing.produced.items():
            written[firing.node, port] += tokens
    return {
        x: [*x.initial, *written[x.source.actor.name if x.source.actor else None, x.source.port]]
        for x in netlist.links
    }


def check_fixed_control(netlist: Netlist) -> None:
    """Refuse a graph in which a period is no fixed number of tokens."""
    for actor in netlist.actors:
        if actor.behaviour.pattern is None:
            raise GraphError(
                f"the control of {actor} depends on the data, so a delay is no fixed number of tokens. "
                "Work on a nested graph without that node."
            )


def zero_like(stream: list[Token]) -> Token:
    """A zero in the shape of a link's tokens."""
    return as_token(np.zeros(np.shape(stream[0])))
