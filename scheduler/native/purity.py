"""Checks that a user's function depends on its arguments alone, since it is recorded only once."""

from __future__ import annotations

import copy
import inspect
import random
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import as_token, is_label, map_state

_CONTAINERS = (list, deque, dict, set, np.ndarray)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random, Iterator)
_MEND = "keep what changes in the node's state, and take random numbers from nodes.Noise"


def call_checked(body: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function on stand-ins, once it has been seen to change nothing on real tokens."""
    within_reach = _within_reach(body)
    for name, value in within_reach.items():
        if isinstance(value, _GENERATORS):
            raise Refusal(f"it draws values from {name!r}; {_MEND}")
    saved = {name: copy.copy(x) for name, x in within_reach.items() if isinstance(x, _CONTAINERS)}
    expected = body(*map_state(_plain, arguments))
    changed = [name for name, old in saved.items() if not _is_same(within_reach[name], old)]
    for name in changed:
        _restore(within_reach[name], saved[name])
    if changed:
        raise Refusal(f"it changes {changed[0]!r}; {_MEND}")
    result = body(*arguments)
    if not _agree(expected, result):
        raise Refusal(f"two calls on the same tokens differ; {_MEND}")
    return result


def _within_reach(body: Callable[..., Any]) -> dict[str, Any]:
    """The node's attributes, and the outer variables that the function names."""
    found = dict(getattr(getattr(body, "__self__", None), "__dict__", {}))
    if inspect.isfunction(body) or inspect.ismethod(body):
        named = inspect.getclosurevars(body)
        found |= {**named.globals, **named.nonlocals}
    return found


def _is_same(now: Any, before: Any) -> bool:
    if isinstance(now, np.ndarray):
        return bool(now.tobytes() == before.tobytes())
    if isinstance(now, dict):
        now, before = list(now.values()), list(before.values())
    return (
        sorted(map(id, now)) == sorted(map(id, before))
        if isinstance(now, set)
        else list(map(id, now)) == list(map(id, before))
    )


def _restore(container: Any, before: Any) -> None:
    if isinstance(container, np.ndarray):
        container[...] = before
    else:
        container.clear()
        (container.extend if isinstance(container, list | deque) else container.update)(before)


def _plain(value: Any) -> Any:
    return as_token(value.value) if isinstance(value, Traced) else value


def _agree(expected: Any, found: Any) -> bool:
    if isinstance(expected, tuple | list):
        alike = isinstance(found, tuple | list) and len(found) == len(expected)
        return alike and all(map(_agree, expected, found))
    if expected is None or isinstance(expected, str):
        return bool(is_label(found) and found == expected)
    first, second = as_token(expected), _plain(as_token(found))
    sizes = np.abs(first[np.isfinite(first)])
    slack = 1e-12 * sizes.max(initial=0.0)  # for sums that are taken in another order
    return first.shape == second.shape and np.allclose(first, second, 0, slack, equal_nan=True)
