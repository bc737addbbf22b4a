"""Stepping through a graph, forward and back."""

from __future__ import annotations

from collections.abc import Callable

from flowgraph.model.errors import DataError, counted, one_of, whole
from flowgraph.model.graph import Graph
from flowgraph.model.hooks import Displayed
from flowgraph.model.netlist import Link, Netlist
from flowgraph.model.paths import Parameters, checked_parameters, parameters_of
from flowgraph.model.stages import as_runs
from flowgraph.model.tokens import Array, State, Token
from flowgraph.scheduler.history import History
from flowgraph.scheduler.records import Firing, Marking, Trace
from flowgraph.scheduler.results import as_signal
from flowgraph.scheduler.tokens.agenda import Agenda, RandomAgenda
from flowgraph.scheduler.tokens.intake import Inputs
from flowgraph.scheduler.tokens.machine import Machine, machine_of


class Simulation(Displayed):
    """A run on the token engine that you drive one firing at a time, and that remembers them all.

    Parameters
    ----------
    graph : Graph
    inputs : mapping, optional
        A signal for each input by name, with time along axis 0. `feed` adds more.
    order : {"fifo", "random"}
        Fire the nodes in the order in which they became enabled, or pick one by ``seed``.
    seed : int, optional
    steps : int, optional
        The most periods to run, as in `run`.
    parameters : mapping, optional
        Values of parameters, as in `run`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("double")
    >>> g.output("y", 2 * g.input("u"))
    >>> simulation = fg.Simulation(g, {"u": [1, 2]})
    >>> _ = simulation.step()
    >>> simulation.outputs
    {'y': array([2.])}
    >>> _ = simulation.back()
    >>> len(simulation.trace)
    0
    """

    core: History
    """The machine and its history.

    :meta private:
    """

    def __init__(
        self,
        graph: Graph,
        inputs: Inputs | None = None,
        *,
        order: str = "fifo",
        seed: int | None = None,
        steps: int | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        if one_of("order", order, ("fifo", "random")) == "fifo":
            agenda = Agenda()
        else:
            agenda = RandomAgenda(None if seed is None else whole("seed", seed))
        machine = machine_of(graph, agenda)
        machine.set_parameters(checked_parameters(parameters_of(graph), parameters))
        self.graph, self.core = graph, History(machine)
        self.feed(inputs, steps=steps)

    def feed(self, inputs: Inputs | None = None, *, steps: int | None = None) -> None:
        """Add samples to some inputs, or allow ``steps`` more periods. Nothing fires yet."""
        self.core.feed(inputs, steps)

    def step(self) -> Firing | None:
        """Fire one node. Return None if none can; raise `DeadlockError` if none ever could."""
        return self.core.step()

    def back(self) -> Firing | None:
        """Undo the last firing and return it, or None at the start. Input stays fed."""
        return self.core.back()

    def run(self, *, until: Callable[[Simulation], bool] | None = None) -> None:
        """Fire until nothing can, or until ``until(simulation)`` is true after a firing."""
        if until is None:
            self.core.intake.refuse_if_endless()
        elif not callable(until):
            raise DataError(f"until is {until!r}. Give a function that takes the simulation.")
        last = len(self.core.firings) + self.core.intake.firing_budget()
        while self.step() is not None and not (until is not None and until(self)):
            if until is None and len(self.core.firings) > last:
                raise self.core.intake.out_of_budget()

    @property
    def enabled(self) -> tuple[str, ...]:
        """The names of the nodes that can fire now."""
        return tuple(cell.actor.name for cell in self.core.machine.agenda)

    @property
    def marking(self) -> Marking:
        """The tokens on each edge now, by names such as ``"z.out -> sum.in1"``."""
        queues = self.core.machine.queues.items()
        edges = {link.name: queue for link, queue in queues if link.target.actor is not None}
        return Marking({**self.core.intake.held_back(), **edges})

    @property
    def states(self) -> dict[str, State]:
        """The state of each node that has one."""
        cells = self.core.machine.cells.values()
        return {cell.actor.name: cell.state for cell in cells if cell.state is not None}

    @property
    def outputs(self) -> dict[str, Array]:
        """What each output has received so far, with time along axis 0."""
        queues = self.core.machine.outputs.items()
        return {name: as_signal(as_runs(queue, name)) for name, queue in queues}

    @property
    def trace(self) -> Trace:
        """The firings so far."""
        return Trace(self.core.firings)

    def __repr__(self) -> str:
        return (
            f"<Simulation of {self.graph.name!r}: {counted(len(self.core.firings), 'firing')}, "
            f"{counted(len(self.core.machine.agenda.cells), 'node')} enabled>"
        )


def simulation_of(graph: Graph, machine: Machine) -> Simulation:
    """A simulation of a machine that has been set up already, with nothing fed."""
    simulation = Simulation.__new__(Simulation)
    simulation.graph, simulation.core = graph, History(machine)
    return simulation


def netlist_of(simulation: Simulation) -> Netlist:
    """The actors and links that a simulation's names refer to."""
    return simulation.core.machine.netlist


def queues_of(simulation: Simulation) -> dict[Link, tuple[Token, ...]]:
    """The tokens on every link, those to the outputs too."""
    return {link: tuple(queue) for link, queue in simulation.core.machine.queues.items()}
