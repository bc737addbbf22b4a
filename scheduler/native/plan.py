"""What all the runs of a graph share: it is flattened once, and each kind of period recorded once."""

from __future__ import annotations

import functools
import weakref
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, TypeAlias

from flowgraph.model.caching import cached_property
from flowgraph.model.contents import revision
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.parameter_rates import parameter_of
from flowgraph.model.paths import ALL_OUTPUTS, Choice, parameters_of
from flowgraph.model.stages import VaryingTokens
from flowgraph.model.tokens import Array, Token, is_label, map_state
from flowgraph.scheduler.native.cuts import Cut
from flowgraph.scheduler.native.recording.record import Feed, Recording, Unsteady
from flowgraph.scheduler.native.recording.state import Counters, Place
from flowgraph.scheduler.tokens.machine import Machine, paced
from flowgraph.scheduler.tokens.pacing import Pacing

Value: TypeAlias = Token | VaryingTokens

Values: TypeAlias = Mapping[str, Value]
"""The numbers in which a run differs from its graph.

A key is the path of a parameter. Or it is the name of nodes that have one state or one coefficient,
which then takes the value's place, and must be of its shape.
"""

_MOST_KINDS = 4096  # of periods that are remembered; a state that grows makes a new one each time


class Launch(NamedTuple):
    """A recording of the very first period, with the buffers that a run starts from."""

    recording: Recording
    feeds: list[Feed]
    carry: Array
    constants: Array
    places: Mapping[Actor, list[Place]]
    idle: list[Buffers]
    """Copies that no thread is filling in. Every run of a launch sets the same values."""


class Buffers:
    """A copy of a launch's buffers, with a view of each place that a key of `Values` stands for."""

    def __init__(self, plan: Plan, launch: Launch, names: Iterable[str]) -> None:
        self.carry, self.constants = launch.carry[None].copy(), launch.constants[None].copy()
        self.views = {
            name: [
                place.within(self.carry if place.is_carried else self.constants)
                for actor in plan.holders.get(name, ())
                for place in launch.places[actor]
            ]
            for name in names
        }


class Plan:
    """A flat graph, and what is known of its periods. ``defaults`` has the parameters' values."""

    def __init__(self, netlist: Netlist, pacing: Pacing, defaults: Mapping[str, Token]) -> None:
        self.netlist, self.pacing, self.defaults = netlist, pacing, defaults
        self.is_for_a_search = False  # in which a second run is followed by thousands
        # These four are keyed by the kind of a period, which is all of it but its numbers.
        self.recordings: dict[Hashable, Recording] = {}
        self.unsteady: dict[Hashable, Unsteady] = {}
        self.seen: Counter[Hashable] = Counter()  # the periods that have run without a recording
        self.repaid_after: dict[Hashable, int] = {}  # the periods that costly code has to wait for
        self.counters: Counters = ()  # of the latest recording; they are no part of a kind
        self.launches: dict[Hashable, Launch | None] = {}  # by the types of a run's numbers
        self.regions: dict[frozenset[Actor], list[tuple[Cut, Plan]]] = {}  # by who was refused
        self.passes: dict[Actor, tuple[Cut, Plan]] = {}  # by the node that ends each loop
        self.passes_begun: Counter[Actor] = Counter()  # by the same, over all runs

    def __reduce__(self) -> tuple[object, ...]:
        """Recordings watch this process's functions, so a copy starts without them."""
        return Plan, (self.netlist, self.pacing, self.defaults)

    def forget_if_full(self) -> None:
        """Bound the memory that periods which never come again take."""
        for kinds in (self.unsteady, self.seen, self.repaid_after):
            if len(kinds) > _MOST_KINDS:
                kinds.clear()

    @cached_property
    def holders(self) -> dict[str, list[Actor]]:
        """The actors that each key of `Values` stands for."""
        found: dict[str, list[Actor]] = defaultdict(list)
        for actor in self.netlist.actors:
            if (path := parameter_of(actor)) is not None:
                found[path].append(actor)
            elif actor.path[-1] not in self.defaults:
                found[actor.path[-1]].append(actor)
        return dict(found)

    def machine(self, values: Values) -> Machine:
        """The graph in its initial state."""
        machine, parameters = Machine(self.netlist, self.pacing), {}
        for name, value in values.items():
            if name in self.defaults and not isinstance(value, VaryingTokens):
                parameters[name] = value
                continue
            for cell in map(machine.cells.__getitem__, self.holders.get(name, ())):
                if isinstance(value, VaryingTokens):
                    for cursor in cell.cursors.values():
                        cursor.values = value
                    continue
                cell.state = map_state(functools.partial(_replaced, value), cell.state)
                for holder in cell.constants.values():
                    holder[0] = value
        if parameters:
            machine.set_parameters(parameters)
        return machine


def _replaced(value: Token, leaf: object) -> object:
    return leaf if is_label(leaf) else value


_PLANS: weakref.WeakKeyDictionary[Graph, tuple[int, dict[Choice, Plan]]] = (
    weakref.WeakKeyDictionary()
)


def plan_of(graph: Graph, choice: Choice = ALL_OUTPUTS) -> Plan:
    """The plan of a graph, which lasts until the graph grows. Raises if the graph cannot run."""
    if not isinstance(graph, Graph):  # it may be a system, and anything else is refused there
        return Plan(*paced(graph, choice=choice), {})
    now, kept = revision(graph), _PLANS.get(graph)
    if kept is None or kept[0] != now:
        kept = _PLANS[graph] = now, {}
    if choice not in kept[1]:
        kept[1][choice] = Plan(*paced(graph, choice=choice), parameters_of(graph))
    return kept[1][choice]
