"""An actor as the token engine holds it: its functions bound to queues, and its run state."""

from __future__ import annotations

import math
import reprlib
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from flowgraph.model.errors import (
    DataError,
    FlowgraphError,
    NodeError,
    ShapeError,
    counted,
    listing,
)
from flowgraph.model.netlist import Actor, Link, Pin
from flowgraph.model.node import Function, Use
from flowgraph.model.stages import Varying
from flowgraph.model.tokens import State, Token, as_state, as_token, map_state

Queue: TypeAlias = deque[Token]


class Cursor:
    """A varying coefficient, read like a queue."""

    __slots__ = ("name", "stage", "values")

    def __init__(self, name: str, values: Varying) -> None:
        self.name, self.values, self.stage = name, values, 0

    def __getitem__(self, _: int) -> Any:
        if self.stage == self.values.length:
            raise DataError(
                f"its {self.name} has {counted(self.stage, 'stage')}, and sample {self.stage} "
                "needs one more. Give one stage a sample, or fewer samples."
            )
        return self.values.at(self.stage)

    def popleft(self) -> None:
        self.stage += 1


class Bundle:
    """A queue that is read several tokens at a time."""

    __slots__ = ("count", "queue")

    def __init__(self, queue: Queue, count: int) -> None:
        self.queue, self.count = queue, count

    def __getitem__(self, _: int) -> tuple[Token, ...]:
        return tuple(token for token, _ in zip(self.queue, range(self.count), strict=False))

    def popleft(self) -> None:
        for _ in range(self.count):
            self.queue.popleft()


class Action:
    """One function of one actor, with the queues that it reads and writes."""

    __slots__ = (
        "_writes_one_token",
        "body",
        "function",
        "name",
        "needs",
        "pops",
        "pushes",
        "room",
        "sources",
        "wakes",
    )

    def __init__(self, name: str, function: Function) -> None:
        self.name, self.function = name, function
        self.body = function.body
        self._writes_one_token = [use.bundled for use in function.writes] == [False]
        self.sources: list[Any] = []  # [0] of each is an argument
        self.pops: list[Callable[[], object]] = []
        self.pushes: list[list[Callable[[Any], None]]] = []  # for each port, one for each link
        self.needs: list[tuple[Queue, int, Link]] = []  # the fewest tokens each queue must hold
        self.room: list[tuple[Queue, int, Link]] = []  # and the most
        self.wakes: list[Cell] = []

    def can_fire(self) -> bool:
        """Whether it has its tokens, and room for its results."""
        for queue, fewest, _ in self.needs:
            if len(queue) < fewest:
                return False
        return not self.room or all(len(queue) <= most for queue, most, _ in self.room)

    def move_tokens(self, results: list[Any]) -> None:
        """Take what it has read off the edges, and put the results of `evaluate` on theirs."""
        for pop in self.pops:
            pop()
        for result, pushes in zip(results, self.pushes, strict=True):
            for push in pushes:
                push(result)

    def evaluate(self, state: State, arguments: list[Any]) -> tuple[State, list[Any]]:
        """The new state, and a token or a list of tokens for each port that is written."""
        function = self.function
        if function.stateful:
            new_state, values = parts_of(self.body(state, *arguments), function)
            if new_state is not state:
                state = as_state(new_state)
        else:
            result = self.body(*arguments)
            if type(result) is np.float64 and self._writes_one_token:
                return state, [result]
            values = parts_of(result, function)[1]
        return state, list(map(checked, values, function.writes))


def parts_of(result: object, function: Function) -> tuple[object, Sequence[object]]:
    """What a function returned: its new state if it has one, and a value for each port."""
    writes = function.writes
    if not writes:
        if result is not None and not function.stateful:
            raise DataError("it returned a value, but writes no port. Name one with writes=.")
        return result, ()
    if len(writes) == 1 and not function.stateful:
        return None, (result,)
    if not isinstance(result, tuple) or len(result) != len(writes) + (
        1 if function.stateful else 0
    ):
        names = (["state"] if function.stateful else []) + [use.port for use in writes]
        found = counted(len(result) if isinstance(result, tuple) else 1, "value")
        raise DataError(f"it returned {found}. Return the tuple ({', '.join(names)}).")
    return (result[0], result[1:]) if function.stateful else (None, result)


def checked(value: Any, use: Use) -> Token | np.float64 | list[Token]:
    """What a function wrote to a port, as a token or a list of them."""
    if type(value) is np.float64 and not use.bundled:
        return value
    what = f"what it wrote to {use.port!r}"
    if not use.bundled:
        return as_token(value, what)
    tokens = [as_token(token, what) for token in (value if np.iterable(value) else [value])]
    if len(tokens) != use.tokens:
        raise DataError(f"{what} is {counted(len(tokens), 'token')}. Return {use.tokens}.")
    return tokens


class Cell:
    """An actor at run time. ``action`` is the installed function, or None once it has halted."""

    __slots__ = (
        "action",
        "actions",
        "actor",
        "constants",
        "cursors",
        "fired",
        "is_plain",
        "limit",
        "listed",
        "position",
        "state",
        "steps",
    )

    def __init__(self, actor: Actor) -> None:
        behaviour = actor.behaviour
        self.actor = actor
        self.actions = {name: Action(name, each) for name, each in behaviour.functions.items()}
        self.cursors: dict[str, Cursor] = {}
        self.constants: dict[str, list[Token]] = {}
        for name, value in behaviour.coefficients.items():
            if isinstance(value, Varying):
                self.cursors[name] = Cursor(name, value)
            else:
                self.constants[name] = [value]
        self.state = behaviour.state
        self.fired = 0
        self.limit: float = math.inf
        self.listed = False  # whether it is on the agenda
        self.position = 0
        self.is_plain = False  # one function of single tokens, no state, and unbounded edges
        self.steps: list[tuple[Action | None, int]] = []  # after each position: what, and where
        self.action: Action | None
        if behaviour.pattern is None:
            try:
                self.action = self.choose(self.state)
            except Exception as error:
                raise self.blame(error, "choose") from error
        else:
            prefix, cycle = behaviour.pattern
            order = [self.actions[name] for name in prefix + cycle]
            self.action = order[0] if order else None
            self.steps += [(action, k) for k, action in enumerate(order) if k]
            self.steps.append((order[len(prefix)], len(prefix)) if cycle else (None, len(order)))

    def choose(self, state: State) -> Action | None:
        """The function that a data-dependent node installs in this state."""
        return self.action_named(self.actor.behaviour.choose(state))

    def action_named(self, name: object) -> Action | None:
        """The function that ``choose`` has returned the name of."""
        if name is not None and not (isinstance(name, str) and name in self.actions):
            raise DataError(
                f"choose() returned {reprlib.repr(name)}. Return one of {listing(self.actions)}, "
                "or None to halt."
            )
        return self.actions[name] if isinstance(name, str) else None

    def bind(
        self,
        links_at: Mapping[Pin, list[Link]],
        queues: Mapping[Link, Queue],
        cells: Mapping[Actor, Cell],
    ) -> None:
        """Tie each function to its queues, and to the cells that its firing can enable."""
        for action in self.actions.values():
            taken: dict[Link, int] = {}
            wakes: list[Actor | None] = []
            for use in action.function.reads:
                source: Any = self.constants.get(use.port) or self.cursors.get(use.port)
                if source is None:
                    (link,) = links_at[Pin(self.actor, use.port)]
                    source = Bundle(queues[link], use.tokens) if use.bundled else queues[link]
                    taken[link] = use.tokens
                    action.needs.append((queues[link], use.tokens, link))
                    if link.capacity is not None:
                        wakes.append(link.source.actor)
                action.sources.append(source)
                if use.port not in self.constants:
                    action.pops.append(source.popleft)
            for use in action.function.writes:
                links = links_at.get(Pin(self.actor, use.port), [])
                action.pushes.append(
                    [queues[link].extend if use.bundled else queues[link].append for link in links]
                )
                for link in links:
                    wakes.append(link.target.actor)
                    if link.capacity is not None:
                        most = link.capacity - use.tokens + taken.get(link, 0)
                        action.room.append((queues[link], most, link))
            action.wakes = [cells[each] for each in dict.fromkeys([*wakes, self.actor]) if each]
        if self.steps == [(self.action, 0)] and self.action and not self.cursors:
            function, needs = self.action.function, self.action.needs
            is_single = not any(use.bundled for use in function.reads + function.writes)
            is_free = not self.action.room and all(
                link.source.actor is not self.actor for _, _, link in needs
            )
            self.is_plain = (
                bool(needs)
                and len(function.writes) == 1
                and is_single
                and is_free
                and not function.stateful
            )

    def is_enabled(self) -> bool:
        """Whether the installed function has its tokens, room for its results, and the time."""
        action = self.action
        return action is not None and self.fired < self.limit and action.can_fire()

    def blame(
        self, error: Exception, function: str, arguments: Sequence[object] = ()
    ) -> FlowgraphError:
        """The error that a function raised, with the node and the user's line in front."""
        where = f"{self.actor}, function {function!r}, firing {self.fired}"
        if (time_step := self.actor.behaviour.traits.time_step) is not None:
            where += f", time {self.fired * time_step:.9g}"
        if isinstance(error, FlowgraphError) and isinstance(error, ValueError):
            kind = ShapeError if isinstance(error, ShapeError) else DataError
            return kind(f"{where}: {error}")
        message = f"{where}: {type(error).__name__}: {error}"
        if isinstance(error, ValueError):
            if self._writes_in_place(function, arguments):
                message += ". A token is never changed in place: write x = x + 1, or copy it."
            return NodeValueError(message)
        return NodeError(message)

    def _writes_in_place(self, function: str, arguments: Sequence[object]) -> bool:
        """Whether a function that raised succeeds when it is given writable copies."""
        action = self.actions.get(function)
        if action is None or len(arguments) != len(action.sources):
            return False
        given = [self.state, *arguments] if action.function.stateful else list(arguments)
        try:
            action.body(*map_state(_writable, given))
        except Exception:
            return False
        return True


def _writable(leaf: object) -> object:
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


class NodeValueError(NodeError, ValueError):
    """A node's function raised a ValueError."""
