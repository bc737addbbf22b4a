"""`solve_loops`: finding the algebraic loops of a graph, where to cut them, and their shapes."""

from __future__ import annotations

from collections.abc import Mapping

import networkx as nx
import numpy as np

from flowgraph.algorithms.matrices.from_graph import PortShapes, input_shape
from flowgraph.architectures.copying import names_to_keep
from flowgraph.architectures.linear_loops import Loop, terms_of, with_loops_solved
from flowgraph.model.errors import GraphError, ShapeError
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Netlist, Pin, flatten_graph
from flowgraph.model.stages import VaryingTokens
from flowgraph.model.tokens import Token, as_token
from flowgraph.nodes import Gain, Sum
from flowgraph.scheduler.tokens.machine import Machine, machine_of


def solve_loops(graph: Graph, *, shapes: PortShapes | None = None) -> Graph:
    """A graph in which each loop without a delay or an integrator is solved at every instant.

    Parameters
    ----------
    graph : Graph
        In discrete or continuous time. Its algebraic loops are linear in their own signals: sums,
        gains, quotients, indexing and stacking. A gain may be a parameter, or any signal from
        outside the loop, and the rest of the graph may be nonlinear.
    shapes : mapping, optional
        The shape of each input's tokens, by name, as in `Realization.from_graph`.

    Returns
    -------
    Graph
        It has the same ports, states, parameters and named signals. A graph without such a loop is
        returned as it is.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("amplifier")
    >>> gain = g.add(fg.nodes.Gain(9.0))
    >>> g.connect(g.input("u") - gain.out, gain.inp)
    >>> g.output("y", gain.out)
    >>> fg.run(fg.solve_loops(g), {"u": [1, 2]})["y"]
    array([0.9, 1.8])
    """
    machine = machine_of(graph, continuous=True)
    netlist = flatten_graph(graph, probe=names_to_keep(graph))
    if not (pending := _find(netlist)):
        return graph
    loops = []
    with np.errstate(all="ignore"):
        trial = _Trial(machine, shapes)
        while pending:
            loop = trial.next_stalled(pending)
            pending.remove(loop)
            loops.append(trial.cut(loop))
    return with_loops_solved(graph, netlist, loops)


def _is_direct(actor: Actor) -> bool:
    """Whether a node has to read before it first writes."""
    pattern = actor.behaviour.pattern
    first = () if pattern is None else (*pattern.prefix, *pattern.cycle)[:1]
    return all(actor.behaviour.functions[name].reads for name in first)


def _find(netlist: Netlist) -> list[Loop]:
    """The loops, not yet cut."""
    waits: nx.DiGraph[Actor] = nx.DiGraph()
    for link in netlist.links:
        source, target = link.source.actor, link.target.actor
        if source and target and not link.initial and _is_direct(source):
            waits.add_edge(source, target)
    loops = []
    for members in nx.strongly_connected_components(waits):
        actors = [actor for actor in netlist.actors if actor in members] if len(members) > 1 else []
        actors = actors or [actor for actor in members if waits.has_edge(actor, actor)]
        if actors:
            loops.append(Loop(actors, [x for x in netlist.links if x.target.actor in members], {}))
            _check_linear(loops[-1])
    return loops


def _check_linear(loop: Loop) -> None:
    for actor in loop.actors:
        looped = {x.target.port for x in loop.links if x.target.actor is actor and loop.is_inner(x)}
        if terms_of(actor, looped) is None:
            raise GraphError(
                f"{actor} lies on a loop without a delay, and is not known to be linear in that "
                "loop's signals. Write it with sums, gains, indexing and stacking on wires, or put "
                "a delay or a fast lag in the loop."
            )


class _Trial:
    """One period on made-up samples, which shows the shapes of the tokens that reach each loop."""

    def __init__(self, machine: Machine, shapes: PortShapes | None) -> None:
        self._machine = machine
        self._actors = {actor.name: actor for actor in machine.cells}
        self._queues = {
            str(link.target): queue for link, queue in machine.queues.items() if link.target.actor
        }
        samples = {
            name: [as_token(np.zeros(input_shape(machine, name, shapes)))] * rate
            for name, rate in machine.pacing.input_rates.items()
        }
        machine.feed(samples, steps=1)

    def next_stalled(self, loops: list[Loop]) -> Loop:
        """Fire what can fire, and return a loop that then waits for nothing but itself."""
        while self._machine.agenda.cells or self._machine.follow_data():
            self._machine.fire()
        for loop in loops:
            if all(loop.is_inner(x) or self._queues[str(x.target)] for x in loop.links):
                return loop
        raise GraphError(
            f"no token reaches the loop of {loops[0].actors[0]} in the first period. Solve the "
            "loop in a graph of its own, and add the result as a node."
        )

    def cut(self, loop: Loop) -> Loop:
        """Cut a loop, and hand zeros of the right shapes to the nodes behind it."""
        given = {
            x.target: self._queues[str(x.target)][0] for x in loop.links if not loop.is_inner(x)
        }
        try:
            found = _cut(loop, given)
        except ShapeError as error:
            raise ShapeError(
                f"the shapes do not fit round the loop of {loop.actors[0]}: {error} If an input "
                "is no scalar, give its shape in shapes=."
            ) from error
        machine, names = self._machine, {actor.name for actor in loop.actors}
        for (actor, port), token in found.outputs.items():
            assert actor is not None
            own = self._actors[actor.name]
            for link in machine.links_at[Pin(own, port)]:
                if link.initial or link.target.actor is None or link.target.actor.name not in names:
                    count = machine.pacing.rates.firings(own)
                    machine.queues[link].extend([as_token(np.zeros(token.shape))] * count)
        machine.update()
        return found.loop


class _Round:
    """Goes once round a loop, and cuts it wherever every node waits."""

    def __init__(
        self, loop: Loop, given: Mapping[Pin, Token], shapes: Mapping[Pin, tuple[int, ...]]
    ) -> None:
        self._given = given
        self.loop = loop._replace(cuts=dict(shapes))
        self.outputs: dict[Pin, Token] = {}
        order: list[Actor] = []
        while waiting := {x: self._operands(x) for x in loop.actors if x not in order}:
            ready = [x for x, known in waiting.items() if known.keys() >= set(x.behaviour.inputs)]
            for actor in ready:
                self.outputs |= _evaluate(actor, waiting[actor])
            order += ready
            if not ready:
                uncut = [x.source for x in loop.links if self._token_on(x) is None]
                self.loop.cuts.update([_surest(uncut, waiting)])
        self.loop = self.loop._replace(actors=order)
        self.returned = {pin: self.outputs[pin].shape for pin in self.loop.cuts}
        """The shapes that come back to the cuts."""

    def _token_on(self, link: Link) -> Token | None:
        if not self.loop.is_inner(link):
            return self._given[link.target]
        shape = self.loop.cuts.get(link.source)
        return self.outputs.get(link.source) if shape is None else np.zeros(shape)

    def _operands(self, actor: Actor) -> dict[str, Token]:
        """Those that are known by now."""
        known = {name: _first(x) for name, x in actor.behaviour.coefficients.items()}
        for link in self.loop.links:
            if link.target.actor is actor and (token := self._token_on(link)) is not None:
                known[link.target.port] = token
        return known


def _cut(loop: Loop, given: Mapping[Pin, Token]) -> _Round:
    """A round that brings back the shapes with which it began. A wrong guess shows the right one."""
    found = _Round(loop, given, {})
    for _ in range(1 + len(found.returned)):
        if found.returned == found.loop.cuts:
            return found
        found = _Round(loop, given, found.returned)
    raise ShapeError("its tokens grow each time round.")


def _surest(
    pins: list[Pin], operands: Mapping[Actor, Mapping[str, Token]]
) -> tuple[Pin, tuple[int, ...]]:
    """An output whose shape is plain: a sum has that of a term, a matrix gain gives a vector."""
    known = {pin: (pin.actor.node, operands[pin.actor]) for pin in pins if pin.actor}
    for pin, (node, tokens) in known.items():
        for term in tokens.values() if isinstance(node, Sum) else ():
            if term.size > 1 or not (isinstance(node, Sum) and node.broadcast):
                return pin, term.shape
    for pin, (node, tokens) in known.items():
        if isinstance(node, Gain) and (gain := tokens.get("gain")) is not None and gain.ndim:
            if node.elementwise:
                return pin, gain.shape
            return pin, gain.shape[:-1] if node.side == "left" else gain.shape[1:]
    return pins[0], ()


def _first(coefficient: object) -> Token:
    return coefficient.at(0) if isinstance(coefficient, VaryingTokens) else as_token(coefficient)


def _evaluate(actor: Actor, operands: Mapping[str, Token]) -> dict[Pin, Token]:
    (function,) = actor.behaviour.functions.values()
    results = function(*(operands[use.port] for use in function.reads))
    tokens = results if len(function.writes) > 1 else [results]
    return {
        Pin(actor, use.port): as_token(x) for use, x in zip(function.writes, tokens, strict=True)
    }
