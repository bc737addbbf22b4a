"""Moving a graph's delays without changing what it computes."""

from __future__ import annotations

import graphlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from flowgraph.algorithms.hardware.initial_tokens import (
    check_fixed_control,
    first_tokens,
    zero_like,
)
from flowgraph.algorithms.matrices.from_graph import PortShapes
from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.errors import (
    FlowgraphError,
    GraphError,
    whole,
)
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Link, Netlist, Pin, flatten_graph
from flowgraph.model.operators.delay import tokens_in
from flowgraph.model.parameter_rates import settings_of
from flowgraph.model.stages import Varying
from flowgraph.model.tokens import Token
from flowgraph.model.walks import links_into
from flowgraph.nodes import Delay, Gain
from flowgraph.scheduler.timing.durations import Times, Timing
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.rates import Rates


def _delays_as_tokens(graph: Graph) -> Netlist:
    """The flat graph, with each Delay turned into an initial token on the edges that it fed."""
    netlist = flatten_graph(graph)
    into = {link.target.actor: link for link in netlist.links}

    def is_delay(actor: Actor | None) -> bool:
        return actor is not None and type(actor.node) is Delay

    links = []
    for link in netlist.links:
        if not is_delay(link.target.actor):
            source, tokens, passed = link.source, list(link.initial), set()
            while source.actor is not None and is_delay(source.actor):
                if source.actor in passed:
                    raise GraphError(
                        f"{source.actor} lies on a loop of nothing but delays. Put a Gain in it."
                    )
                passed.add(source.actor)
                assert isinstance(source.actor.node, Delay)
                tokens += tokens_in(source.actor.node, source.actor.node.state)
                tokens += into[source.actor].initial
                source = into[source.actor].source
            links.append(replace(link, source=source, initial=tuple(tokens), capacity=None))
    return replace(
        netlist, actors=[actor for actor in netlist.actors if not is_delay(actor)], links=links
    )


def retime(
    graph: Graph, *, latency: Times | None = None, delay: int = 0, shapes: PortShapes | None = None
) -> Graph:
    """A flat graph with the same outputs and the shortest critical path, its delays as initial tokens.

    A node with a state or stages stays in step with the inputs. A delay moves back across a node
    only if it holds zero and the node maps zeros to zeros.

    Parameters
    ----------
    graph : Graph
        Each of its nodes fires once a sample.
    latency : number or mapping, optional
        As in `simulate_timed`.
    delay : int
        The samples by which the outputs come late. Above 0, it pipelines the graph too.
    shapes : mapping, optional
        The shape of a sample, by name, for inputs that are not scalars.

    Returns
    -------
    Graph

    Examples
    --------
    >>> import flowgraph as fg
    >>> fir = fg.architectures.direct_form([1, 2, 3, 4])
    >>> [fg.analyze(g).critical_path_time for g in (fir, fg.retime(fir, delay=1))]
    [4.0, 1.0]
    """
    timing, netlist = Timing(flatten_graph(graph), latency, None), _delays_as_tokens(graph)
    whole("delay", delay)
    check_fixed_control(netlist)
    times = {actor.name: time for (actor, _), time in timing.latency.items()}
    rates = Rates(netlist)
    for actor in netlist.actors:
        functions = list(actor.behaviour.functions.values())
        if (
            rates.firings(actor) != 1
            or len(functions) > 1
            or any(u.bundled for u in functions[0].reads + functions[0].writes)
        ):
            raise GraphError(
                f"{actor} does not fire once a sample. Retiming takes single-rate graphs; try fg.pipeline."
            )
    streams = first_tokens(netlist, 1, shapes)
    problem = _Retiming(netlist, times, streams, delay)
    lags = problem.best_lags()
    streams = first_tokens(netlist, max(0, -min(lags.values())) + 1, shapes)
    tokens = {}
    for link, stream in streams.items():
        first, stop = (
            -problem.lag_at(lags, link.target, True),
            len(link.initial) - problem.lag_at(lags, link.source, False),
        )
        tokens[link] = [stream[k] if k >= 0 else zero_like(stream) for k in range(first, stop)]
    return rebuilt(netlist, lambda actor: actor.node, tokens)


class _Retiming:
    """Leiserson and Saxe's relaxation. A node's lag is how many delays cross it backward.

    The inputs, as the node None, have the lag 0, and the outputs ``delay``.
    """

    def __init__(
        self,
        netlist: Netlist,
        times: Mapping[str, int],
        streams: Mapping[Link, list[Token]],
        delay: int,
    ) -> None:
        self.netlist, self.times, self.delay = netlist, times, delay
        # (first, second, gap): the lag of the second is at least that of the first plus the gap.
        self.rules: list[tuple[Actor | None, Actor | None, int]] = []
        zeros = {link.target: zero_like(stream) for link, stream in streams.items()}
        with_state = {actor for actor in netlist.actors if _has_state_or_stages(actor)}
        # A run may set other parameters, so no initial token may be computed from them.
        settings = settings_of(netlist, links_into(netlist))
        never_early = with_state | settings
        never_late = {
            actor
            for actor in netlist.actors
            if actor in with_state or not _keeps_zero(actor, zeros)
        }
        scaling = _scaling_zeros(netlist, settings, never_early, never_late - never_early)
        for link in netlist.links:
            source, target = link.source.actor, link.target.actor
            if source and (link in scaling or _starts_nonzero(link)):
                never_late.add(source)
            if link not in scaling:
                slack = len(link.initial) + (delay if target is None else 0)
                self.rules.append((source, target, -slack))
        for actor in netlist.actors:
            if actor in never_early:
                self.rules.append((None, actor, 0))
            if actor in never_late or actor.behaviour.traits.parameter:
                self.rules.append((actor, None, 0))

    def lag_at(self, lags: Mapping[Actor | None, int], pin: Pin, is_target: bool) -> int:
        return lags[pin.actor] + (self.delay if is_target and pin.actor is None else 0)

    def finishes(self, lags: Mapping[Actor | None, int]) -> dict[Actor, int]:
        before: dict[Actor, list[Actor]] = {actor: [] for actor in self.netlist.actors}
        for link in self.netlist.links:
            source, target = link.source.actor, link.target.actor
            if source and target and len(link.initial) + lags[target] - lags[source] <= 0:
                before[target].append(source)
        ends: dict[Actor, int] = {}
        for actor in graphlib.TopologicalSorter(before).static_order():
            ends[actor] = self.times[actor.name] + max(
                (ends[each] for each in before[actor]), default=0
            )
        return ends

    def best_lags(self) -> dict[Actor | None, int]:
        """The lags of the shortest critical path."""
        lags: dict[Actor | None, int] = dict.fromkeys([None, *self.netlist.actors], 0)
        while (longest := max(self.finishes(lags).values(), default=0)) and (
            better := self.solve(longest - 1)
        ):
            lags = better
        return lags

    def solve(self, longest: int) -> dict[Actor | None, int] | None:
        """Lags with which no path takes longer, or None."""
        lags: dict[Actor | None, int] = dict.fromkeys([None, *self.netlist.actors], 0)
        if any(self.times[actor.name] > longest for actor in self.netlist.actors):
            return None
        for _ in range(len(lags) + 1):
            late = [actor for actor, end in self.finishes(lags).items() if end > longest]
            if not late:
                return {actor: lag - lags[None] for actor, lag in lags.items()}
            for actor in late:
                lags[actor] += 1
            while broken := [(a, b, gap) for a, b, gap in self.rules if lags[b] < lags[a] + gap]:
                for first, second, gap in broken:
                    lags[second] = max(lags[second], lags[first] + gap)
        return None


def _has_state_or_stages(actor: Actor) -> bool:
    behaviour = actor.behaviour
    has_state = behaviour.state is not None and not behaviour.traits.settings_only
    return has_state or any(isinstance(x, Varying) for x in behaviour.coefficients.values())


def _starts_nonzero(link: Link) -> bool:
    return any(np.any(token) for token in link.initial)


def _scaling_zeros(
    netlist: Netlist, settings: set[Actor], never_early: set[Actor], offsets: set[Actor]
) -> set[Link]:
    """The links that bring a parameter to a gain across which only zeros can move forward.

    Those stay zeros whatever the parameter, so the gain need not wait for it to make them.
    ``offsets`` are the actors that turn zeros into something else.
    """
    readers: dict[Actor | None, list[Actor | None]] = defaultdict(list)
    for link in netlist.links:
        readers[link.source.actor].append(link.target.actor)
    pending = [*offsets, *(link.target.actor for link in netlist.links if _starts_nonzero(link))]
    nonzero: set[Actor] = set()
    while pending:
        if (actor := pending.pop()) and actor not in nonzero and actor not in never_early:
            nonzero.add(actor)
            pending += readers[actor]
    return {
        link
        for link in netlist.links
        if link.source.actor in settings and link.target.port == "gain" and not link.initial
        if (gain := link.target.actor) and type(gain.node) is Gain
        if gain not in nonzero and gain not in never_early
    }


def _keeps_zero(actor: Actor, zeros: Mapping[Pin, Token]) -> bool:
    behaviour = actor.behaviour
    (action,) = Cell(actor).actions.values()
    arguments = [
        behaviour.coefficients.get(use.port, zeros.get(Pin(actor, use.port)))
        for use in action.function.reads
    ]
    try:
        with np.errstate(all="ignore"):
            _, results = action.evaluate(behaviour.state, arguments)
    except (FlowgraphError, ArithmeticError, ValueError):  # such as a matrix that is singular
        return False
    return not any(np.any(result) for result in results)
