"""Adding delays on a cut through a graph."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from flowgraph.algorithms.hardware.initial_tokens import (
    check_fixed_control,
    first_tokens,
    zero_like,
)
from flowgraph.algorithms.matrices.from_graph import PortShapes, input_shape
from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.errors import (
    DataError,
    GraphError,
    suggestion,
    whole,
)
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist, flatten_graph
from flowgraph.model.parameter_rates import settings_of, with_parameters_at_each_rate
from flowgraph.model.tokens import as_token, same_tokens
from flowgraph.model.walks import links_into
from flowgraph.scheduler.native.recording.state import held_by
from flowgraph.scheduler.tokens.machine import Machine, machine_of
from flowgraph.scheduler.tokens.rates import Rates


def pipeline(
    graph: Graph, before: Iterable[str], *, delay: int = 1, shapes: PortShapes | None = None
) -> Graph:
    """A flat graph whose outputs come ``delay`` periods late, with delays on every edge of a cut.

    Parameters
    ----------
    graph : Graph
    before : str or list of str
        The cut lies before these nodes, or nested graphs, and all that they feed. That part has to
        stay at rest while it waits for the first sample.
    delay : int
        The periods of delay on each edge of the cut.
    shapes : mapping, optional
        The shape of a sample, by name, for inputs that are not scalars.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", 3 * (2 * g.input("u")))
    >>> fg.run(fg.pipeline(g, "gain_2"), {"u": [1, 2, 3]})["y"]
    array([ 0.,  6., 12.])
    """
    netlist, delay = flatten_graph(graph), whole("delay", delay)
    behind = _behind(netlist, before)
    check_fixed_control(netlist)
    settings = settings_of(netlist, links_into(netlist))
    rates, tokens = Rates(with_parameters_at_each_rate(netlist)), {}
    for link, stream in first_tokens(netlist, 1, shapes).items():
        source, target = link.source.actor, link.target.actor
        if source not in behind and (target is None or target in behind):
            # A parameter has a rate for each of its readers.
            rate = rates.per_period(link.target if source in settings and target else link.source)
            tokens[link] = [zero_like(stream)] * (delay * rate) + [*link.initial]
    piped = rebuilt(netlist, lambda actor: actor.node, tokens)
    cut = {str(link.target) for link in tokens}
    _check_at_rest(piped, {actor.name for actor in behind}, cut, delay, shapes)
    return piped


def _behind(netlist: Netlist, before: Iterable[str]) -> set[Actor]:
    """The actors that are named, and all that they feed."""
    is_several = isinstance(before, Iterable) and not isinstance(before, str)
    behind: set[Actor] = set()
    for name in before if is_several else [before]:
        if not isinstance(name, str):
            raise DataError(f"before is {before!r}. Give the name of a node, or a list of names.")
        found = [x for x in netlist.actors if x.name == name or x.name.startswith(f"{name}/")]
        if not found:
            names = [actor.name for actor in netlist.actors]
            raise DataError(f"there is no node {name!r}.{suggestion(name, names)}")
        behind.update(found)
    while True:
        fed = (link.target.actor for link in netlist.links if link.source.actor in behind)
        if not (fresh := {actor for actor in fed if actor and actor not in behind}):
            return behind
        behind |= fresh


def _check_at_rest(
    graph: Graph, behind: set[str], cut: set[str], periods: int, shapes: PortShapes | None
) -> None:
    machine: Machine = machine_of(graph)
    rates = machine.pacing.input_rates
    before = {cell: (held_by(cell), cell.position) for cell in machine.cells.values()}
    machine.feed(
        {
            n: [as_token(np.zeros(input_shape(machine, n, shapes)))] * (periods * rates[n])
            for n in rates
        },
        periods,
    )
    with np.errstate(all="ignore"):
        machine.run()
    moved = [
        c.actor
        for c, (state, turn) in before.items()
        if c.cursors or c.position != turn or not same_tokens(held_by(c), state)
    ]
    moved += [
        x.target.actor
        for x, q in machine.queues.items()
        if x.target.actor and str(x.target) not in cut and not same_tokens(q, x.initial)
    ]
    for actor in moved:
        if actor.name in behind:
            raise GraphError(
                f"{actor} would not stay at rest before the first sample reaches it. Cut after that node."
            )
