"""An actor as the token engine holds it: its functions bound to queues, and its run state."""

from __future__ import annotations

import math
import reprlib
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from flowgraph.model.errors import (
    DataError,
    FlowgraphError,
    NodeError,
    ShapeError,
    counted,
    listing,
)
from flowgraph.model.netlist import Actor, Link
from flowgraph.model.node import Function, Use
from flowgraph.model.stages import Varying
from flowgraph.model.tokens import State, Symbolic, Token, as_state, as_token, map_state

Queue: TypeAlias = deque[Token]

SCALARS = frozenset({np.float64, np.complex128})
"""What is a token as it stands, with no check and no copy."""

_WIDE_ABOVE = 16  # input ports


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
    """A queue that is read, or written, several tokens at a time."""

    __slots__ = ("count", "queue")

    def __init__(self, queue: Queue, count: int) -> None:
        self.queue, self.count = queue, count

    def __getitem__(self, _: int) -> tuple[Token, ...]:
        return tuple(token for token, _ in zip(self.queue, range(self.count), strict=False))

    def popleft(self) -> None:
        for _ in range(self.count):
            self.queue.popleft()

    def append(self, tokens: Iterable[Token]) -> None:
        self.queue.extend(tokens)


class Action:
    """One function of one actor, with the queues that it reads and writes."""

    __slots__ = (
        "_awaited",
        "_is_wide",
        "body",
        "consumed",
        "function",
        "name",
        "needs",
        "room",
        "sources",
        "targets",
        "wakes",
        "writes_one_token",
    )

    def __init__(self, name: str, function: Function) -> None:
        self.name, self.function = name, function
        self.body = function.body
        self.writes_one_token = len(function.writes) == 1 and not function.writes[0].bundled
        self.sources: list[Any] = []  # [0] of each is an argument
        self.consumed: list[Queue | Bundle | Cursor] = []  # all of those but the constants
        self.targets: list[Sequence[Queue | Bundle]] = []  # for each port, one for each link
        self.needs: list[tuple[Queue, int, Link]] = []  # the fewest tokens each queue must hold
        self.room: tuple[tuple[Queue, int, Link], ...] = ()  # and the most
        self.wakes: list[Cell] = []
        self._is_wide, self._awaited = len(function.reads) > _WIDE_ABOVE, 0

    def can_fire(self) -> bool:
        """Whether it has its tokens, and room for its results."""
        if self._is_wide and self._still_waits():
            return False
        for queue, fewest, _ in self.needs:
            if len(queue) < fewest:
                return False
        return not self.room or all(len(queue) <= most for queue, most, _ in self.room)

    def _still_waits(self) -> bool:
        """Look on from the edge that lacked tokens last time, since each arrival asks again."""
        while self._awaited < len(self.needs):
            queue, fewest, _ = self.needs[self._awaited]
            if len(queue) < fewest:
                return True
            self._awaited += 1
        self._awaited = 0
        return False

    def move_tokens(self, results: list[Any]) -> None:
        """Take what it has read off the edges, and put the results of `evaluate` on theirs."""
        for source in self.consumed:
            source.popleft()
        for port, targets in enumerate(self.targets):
            for target in targets:
                target.append(results[port])

    def evaluate(self, state: State, arguments: list[Any]) -> tuple[State, list[Any]]:
        """The new state, and a token or a list of tokens for each port that is written."""
        function = self.function
        if function.stateful:
            new_state, values = parts_of(self.body(state, *arguments), function)
            if new_state is not state:
                state = as_state(new_state)
        else:
            result = self.body(*arguments)
            if self.writes_one_token:
                return state, [
                    result if type(result) in SCALARS else checked(result, function.writes[0])
                ]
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


def checked(value: Any, use: Use) -> Token | list[Token]:
    """What a function wrote to a port, as a token or a list of them."""
    if not use.bundled and type(value) in SCALARS:
        return cast("Token", value)
    if not use.bundled and isinstance(value, Symbolic):
        return value.as_token()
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
        self.action: Action | None = None
        if behaviour.pattern is None:
            try:
                self.action = self.choose(self.state)
            except Exception as error:
                raise self.blame(error, "choose") from error
        else:
            prefix, cycle = behaviour.pattern
            order = prefix + cycle
            for position in range(1, len(order)):
                self.steps.append((self.actions[order[position]], position))
            again = (self.actions[cycle[0]], len(prefix)) if cycle else (None, len(order))
            self.steps.append(again)
            self.action = self.actions[order[0]] if order else None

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
        into: Mapping[tuple[Actor | None, str], Link],
        out_of: Mapping[tuple[Actor | None, str], list[Link]],
        queues: Mapping[Link, Queue],
        cells: Mapping[Actor, Cell],
    ) -> None:
        """Tie each function to its queues, and to the cells that its firing can enable.

        It is given the link ``into`` each input port, and those ``out_of`` each output port.
        """
        for action in self.actions.values():
            wakes: dict[Actor | None, None] = {}
            is_free = self._bind_reads(action, into, queues, wakes)
            for port, tokens, bundled in action.function.writes:
                targets: list[Queue | Bundle] = []
                for link in out_of.get((self.actor, port), ()):
                    targets.append(Bundle(queues[link], tokens) if bundled else queues[link])
                    wakes[link.target.actor] = None
                    if link.capacity is not None:
                        is_own = link.target.actor is self.actor
                        taken = (
                            sum(n for _, n, read in action.needs if read is link) if is_own else 0
                        )
                        action.room += ((queues[link], link.capacity - tokens + taken, link),)
                action.targets.append(targets)
            wakes[self.actor] = None
            action.wakes = [cells[each] for each in wakes if each is not None]
            if (
                is_free
                and action.writes_one_token
                and not (action.room or action.function.stateful)
            ):
                self.is_plain = self.steps == [(action, 0)] and not self.cursors

    def _bind_reads(
        self,
        action: Action,
        into: Mapping[tuple[Actor | None, str], Link],
        queues: Mapping[Link, Queue],
        wakes: dict[Actor | None, None],
    ) -> bool:
        """Return whether the function reads edges: a token from each, and none of its own."""
        is_free = True
        for port, tokens, bundled in action.function.reads:
            if port in self.constants:
                action.sources.append(self.constants[port])
                continue
            source: Queue | Bundle | Cursor | None = self.cursors.get(port)
            if source is None:
                link = into[self.actor, port]
                source = Bundle(queues[link], tokens) if bundled else queues[link]
                action.needs.append((queues[link], tokens, link))
                is_free = is_free and not bundled and link.source.actor is not self.actor
                if link.capacity is not None:
                    wakes[link.source.actor] = None
            action.sources.append(source)
            action.consumed.append(source)
        return is_free and bool(action.needs)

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
