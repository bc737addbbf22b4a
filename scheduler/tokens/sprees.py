"""Firing one cell for as long as it can, with the least work between its functions.

This is for the nodes that stay on tokens beside compiled regions, where they take most of the time.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from flowgraph.model.tokens import as_state
from flowgraph.scheduler.tokens.cells import Action, Cell, checked, parts_of

_FIXED = frozenset({np.float64, type(None), int, str})  # states that need no check and no copy
_BLOCKED = object()

_Move: TypeAlias = Callable[[Any], Any]
"""Fires one function in a state, and returns the next state. `_BLOCKED` if it cannot fire."""


class Spree:
    """The functions of a cell as moves."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._moves = {name: _move(action) for name, action in cell.actions.items()}
        self.wakes = list(dict.fromkeys(x for each in cell.actions.values() for x in each.wakes))

    def fire(self, most: int) -> int:
        """Fire up to ``most`` times, and return how often. An error must end the whole run."""
        cell, moves, count = self._cell, self._moves, 0
        assert cell.action is not None
        name: Any = cell.action.name
        state, steps, choose = cell.state, cell.steps, cell.actor.behaviour.choose
        try:
            while count < most and name is not None:
                if (new := moves[name](state)) is _BLOCKED:
                    break
                if steps:
                    action, cell.position = steps[cell.position]
                    name = action and action.name
                elif type(chosen := choose(new)) is str and chosen in moves:
                    name = chosen
                else:
                    name = (action := cell.action_named(chosen)) and action.name
                state = new
                count += 1
        except Exception as error:
            cell.state, cell.fired = state, cell.fired + count
            waiting = [
                x[0] for x in cell.actions[name].sources if isinstance(x, deque | list) and x
            ]
            raise cell.blame(error, name, waiting) from error
        cell.state, cell.fired, cell.action = state, cell.fired + count, cell.actions.get(name)
        return count


def _move(action: Action) -> _Move:
    """A quick move for the usual functions of a node with a state, and else the general one."""
    function = action.function
    is_single = not any(use.bundled for use in function.reads + function.writes)
    has_edges_only = len(action.needs) == len(function.reads) and not action.room
    if function.stateful and is_single and has_edges_only:
        if len(function.reads) == 1 and not function.writes:
            return _taking(action)
        if len(function.reads) <= 1 and len(function.writes) == 1:
            return _giving(action)
    return _general(action)


def _taking(action: Action) -> _Move:
    body, (queue,) = action.body, action.sources

    def move(state: Any) -> Any:
        if not queue:
            return _BLOCKED
        new = body(state, queue[0])
        if type(new) not in _FIXED and new is not state:
            new = as_state(new)
        queue.popleft()
        return new

    return move


def _giving(action: Action) -> _Move:
    body, function, (targets,) = action.body, action.function, action.targets
    queue = action.sources[0] if action.sources else None

    def move(state: Any) -> Any:
        if queue is not None and not queue:
            return _BLOCKED
        result = body(state) if queue is None else body(state, queue[0])
        if type(result) is not tuple or len(result) != 2:
            parts_of(result, function)  # which raises, unless it is a named tuple
        new, value = result
        if type(new) not in _FIXED and new is not state:
            new = as_state(new)
        if type(value) is not np.float64:
            value = checked(value, function.writes[0])
        if queue is not None:
            queue.popleft()
        for target in targets:
            target.append(value)
        return new

    return move


def _general(action: Action) -> _Move:
    def move(state: Any) -> Any:
        if not action.can_fire():
            return _BLOCKED
        state, results = action.evaluate(state, [source[0] for source in action.sources])
        action.move_tokens(results)
        return state

    return move
