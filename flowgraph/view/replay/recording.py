"""Running a simulation on, and keeping what the page needs of each firing."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from flowgraph.model.errors import FlowgraphError
from flowgraph.model.netlist import Pin
from flowgraph.scheduler.records import Firing, Marking
from flowgraph.scheduler.simulation import Simulation, netlist_of, queues_of
from flowgraph.view.replay.arrays import Arrays, Touch
from flowgraph.view.replay.stories import Stories, constant_actors
from flowgraph.view.replay.texts import Texts


class Move(NamedTuple):
    """The tokens that pass a port, and the numbers of the links at it."""

    port: int
    links: list[int]
    tokens: list[int]


class Step(NamedTuple):
    """A firing. Actors, links and texts are given by number."""

    actor: int
    function: int
    consumed: list[Move]
    produced: list[Move]
    state: int
    story: int
    touch: Touch | None


class Recording:
    """The firings up to number ``stop``. Each queue is kept as all the tokens that ever pass it."""

    def __init__(self, simulation: Simulation, stop: float) -> None:
        self.netlist, self.first, self.end = netlist_of(simulation), len(simulation.trace), ""
        self.texts = Texts()
        self.cells = {actor.name: cell for actor, cell in simulation.core.machine.cells.items()}
        self.numbers = {actor.name: k for k, actor in enumerate(self.netlist.actors)}
        self.links_at: dict[Pin, list[int]] = defaultdict(list)
        for k, link in enumerate(self.netlist.links):
            for pin in (link.source, link.target):
                self.links_at[pin].append(k)
        self.queues = [list(map(self.texts.of_token, x)) for x in queues_of(simulation).values()]
        self.held = list(map(len, self.queues))
        self.states = {name: self.texts.of_state(cell.state) for name, cell in self.cells.items()}
        self.stories = Stories(simulation.graph)
        self.arrays = Arrays(simulation.graph, self.netlist, self.texts)
        self.firings: list[Step] = []
        try:
            while len(simulation.trace) < stop and (firing := simulation.step()) is not None:
                self._keep(firing)
        except FlowgraphError as error:
            self.end = f"{type(error).__name__}: {error}"

    def _keep(self, firing: Firing) -> None:
        cell, texts = self.cells[firing.node], self.texts

        def moves(tokens: Marking) -> list[Move]:
            return [
                Move(
                    texts.of(port), self.links_at[Pin(cell.actor, port)], [*map(texts.of_token, x)]
                )
                for port, x in tokens.items()
            ]

        step = Step(
            self.numbers[firing.node],
            texts.of(firing.function),
            moves(firing.consumed),
            moves(firing.produced),
            texts.of_state(cell.state),
            self.stories.number(cell.actor, firing.function),
            self.arrays.touch(cell.actor, firing, cell.fired - 1),
        )
        for move in step.produced:
            for link in move.links:
                self.queues[link] += move.tokens
        self.firings.append(step)

    def as_json(self) -> dict[str, object]:
        constant = constant_actors(self.netlist)
        return {
            "first": self.first,
            "end": self.end,
            "actors": [
                {"name": x.name, "state": self.states[x.name], "isConstant": x in constant}
                for x in self.netlist.actors
            ],
            "links": [
                {
                    "name": link.name,
                    "input": None if link.source.actor else link.source.port,
                    "output": None if link.target.actor else link.target.port,
                    "reader": link.target.actor and self.numbers[link.target.actor.name],
                }
                for link in self.netlist.links
            ],
            "held": self.held,
            "queues": self.queues,
            "firings": self.firings,
            "stories": [story._asdict() for story in self.stories.told],
            "arrays": list(self.arrays.numbers),
            "texts": list(self.texts.numbers),
        }
