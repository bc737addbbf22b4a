"""Stepping through a simulation in a terminal."""

from __future__ import annotations

import cmd

from flowgraph.model.errors import FlowgraphError, listing, suggestion
from flowgraph.scheduler.records import Marking
from flowgraph.scheduler.simulation import Simulation, netlist_of

_LONGEST_RUN = 100_000


def step_through(simulation: Simulation) -> None:
    """Drive a simulation by typed commands, until ``quit`` or the end of the input.

    The commands are ``next [N]``, ``back [N]``, ``run [NODE]``, ``edge NAME``, ``marking``,
    ``states``, ``outputs`` and ``quit``. A first letter will do, and Enter repeats.

    Parameters
    ----------
    simulation : Simulation
        It is left where the last command brought it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> simulation = fg.Simulation(fg.architectures.norm_filter(), {"x": [3, 4]})
    >>> fg.step_through(simulation)  # doctest: +SKIP
    """
    _Stepper(simulation).cmdloop()


class _Stepper(cmd.Cmd):
    intro = "Commands: next [N], back [N], run [NODE], edge NAME, marking, states, outputs, quit."

    def __init__(self, simulation: Simulation) -> None:
        super().__init__()
        self.simulation, self.lastcmd = simulation, "next"
        self.postcmd(False, "")

    def onecmd(self, line: str) -> bool:
        try:
            return super().onecmd(line)
        except FlowgraphError as error:
            print(f"{type(error).__name__}: {error}")
            return False

    def postcmd(self, stop: bool, line: str) -> bool:
        self.prompt = f"[{len(self.simulation.trace)}] "
        return stop

    def default(self, line: str) -> None:
        word, _, rest = line.partition(" ")
        matches = [name for name in self.completenames(word) if name != "EOF"]
        if len(matches) == 1:
            self.onecmd(f"{matches[0]} {rest}")
        else:
            print(f"There is no command {word!r}. {self.intro}")

    def _count(self, text: str) -> range:
        if text and not text.isdecimal():
            print(f"{text!r} is not a number of firings.")
            return range(0)
        return range(int(text or 1))

    def do_next(self, text: str) -> None:
        """next [N]: fire one node, or N."""
        for _ in self._count(text):
            firing = self.simulation.step()
            print(firing or "Nothing can fire.")
            if firing is None:
                break

    def do_back(self, text: str) -> None:
        """back [N]: undo one firing, or N."""
        for _ in self._count(text):
            firing = self.simulation.back()
            print("This is the start." if firing is None else f"undid {firing}")
            if firing is None:
                break

    def do_run(self, node: str) -> None:
        """run [NODE]: fire until that node has, or to the end."""
        names = [actor.name for actor in netlist_of(self.simulation).actors]
        if node and node not in names:
            print(
                f"There is no node {node!r}. The nodes are {listing(names)}.{suggestion(node, names)}"
            )
            return
        trace, start = self.simulation.trace, len(self.simulation.trace)
        self.simulation.run(
            until=lambda _: trace[-1].node == node or len(trace) >= start + _LONGEST_RUN
        )
        print(trace[start:] if len(trace) > start else "Nothing can fire.")

    def do_edge(self, text: str) -> None:
        """edge NAME: show the tokens on each edge whose name contains this."""
        marking = self.simulation.marking
        names = [name for name in marking if text in name]
        if not names:
            print(f"No edge has {text!r} in its name. The edges are {listing(marking)}.")
        for name in names:
            print(Marking({name: marking[name]}) if marking[name] else f"{name}  empty")

    def do_marking(self, _: str) -> None:
        """marking: show all tokens, and the nodes that can fire."""
        print(self.simulation.marking, f"can fire: {listing(self.simulation.enabled)}", sep="\n")

    def do_states(self, _: str) -> None:
        """states: show the state of each node that has one."""
        for name, state in self.simulation.states.items():
            print(f"{name}: {state}")

    def do_outputs(self, _: str) -> None:
        """outputs: show the outputs so far."""
        for name, signal in self.simulation.outputs.items():
            print(f"{name}: {signal}")

    def do_quit(self, _: str) -> bool:
        """quit: leave the stepper."""
        return True

    do_q = do_EOF = do_quit
