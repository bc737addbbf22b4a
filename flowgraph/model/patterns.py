"""Trace patterns: the order in which a node installs its functions."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from flowgraph.model.errors import GraphError, listing

IDLE = "idle"
_IDLE_SIGNS = ("-", "∅")
_LONGEST = 10_000_000


class Pattern(NamedTuple):
    """A prefix that runs once, then a cycle that repeats. With no cycle the node halts."""

    prefix: tuple[str, ...]
    cycle: tuple[str, ...]


def check_trace(text: object, owner: str) -> None:
    """Refuse what cannot be a trace, whatever the node's functions are."""
    if not isinstance(text, str) or text.count("|") > 1 or not text.replace("|", "").strip():
        raise GraphError(
            f"the trace of {owner} is {text!r}. Write function names with spaces between them, "
            "such as 'v r r', or 'prefix | cycle'."
        )


def parse_trace(text: str, functions: Collection[str], owner: str) -> Pattern:
    """Read ``"v r r"``, ``"v r*2"``, ``"load | step"`` or ``"- v"``, once it has been checked."""
    prefix, _, cycle = text.rpartition("|")
    return Pattern(_steps(prefix, functions, owner), _steps(cycle, functions, owner))


def _steps(text: str, functions: Collection[str], owner: str) -> tuple[str, ...]:
    known = {name: name for name in functions} | dict.fromkeys((IDLE, *_IDLE_SIGNS), IDLE)
    steps: list[str] = []
    for word in text.split():
        repeated = re.fullmatch(r"(.+)\*([0-9]{1,18})", word)
        name, count = (repeated[1], int(repeated[2])) if repeated else (word, 1)
        names = [name] if name in known or repeated else list(name)  # "vrr" is "v r r"
        if not all(name in known for name in names):
            raise GraphError(
                f"the trace of {owner} names {name!r}, which is not one of its functions. "
                f"Use {listing(functions)}, or '-' to idle."
            )
        if len(steps) + count > _LONGEST:
            raise GraphError(f"the trace of {owner} has over {_LONGEST:,} steps. Shorten it.")
        steps += [known[name] for name in names] * count
    return tuple(steps)
