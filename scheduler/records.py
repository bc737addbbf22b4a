"""What a simulation shows of itself: firings, the trace and the marking."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import overload

from flowgraph.model.caching import cached_property
from flowgraph.model.errors import UnknownName, counted, listing, suggestion
from flowgraph.model.tokens import Token, same_tokens, show_queue


class Marking(Mapping[str, tuple[Token, ...]]):
    """Tokens by the name of their edge or port, oldest first."""

    def __init__(self, tokens: Mapping[str, Iterable[Token]]) -> None:
        self._tokens = {name: tuple(queue) for name, queue in tokens.items()}

    def __getitem__(self, name: str) -> tuple[Token, ...]:
        if name not in self._tokens:
            raise UnknownName(f"{name!r} is not among {listing(self)}.{suggestion(name, self)}")
        return self._tokens[name]

    def __contains__(self, name: object) -> bool:
        return name in self._tokens

    def __iter__(self) -> Iterator[str]:
        return iter(self._tokens)

    def __len__(self) -> int:
        return len(self._tokens)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mapping):
            return NotImplemented
        return self.keys() == other.keys() and all(same_tokens(self[k], other[k]) for k in self)

    def __repr__(self) -> str:
        held = [(name, show_queue(queue)) for name, queue in self._tokens.items() if queue]
        lines = table(held)
        if len(held) < len(self):
            lines.append(f"({counted(len(self) - len(held), 'empty edge')})")
        return "\n".join(lines) or "(no tokens)"


class LazyMarking(Marking):
    """A marking that is only worked out when it is looked at."""

    def __init__(self, find: Callable[[], Mapping[str, tuple[Token, ...]]]) -> None:
        self._find = find

    @cached_property
    def _tokens(self) -> dict[str, tuple[Token, ...]]:  # type: ignore[override]
        return dict(self._find())

    def __reduce__(self) -> tuple[object, ...]:
        return Marking, (self._tokens,)


@dataclass(frozen=True, repr=False)
class Firing:
    """One firing: its number from 0, the node's name, the function's name, and tokens by port."""

    number: int
    node: str
    function: str
    consumed: Marking
    produced: Marking

    def __repr__(self) -> str:
        return "  ".join(_columns(self))


def _columns(firing: Firing) -> tuple[str, ...]:
    takes, gives = (
        "  ".join(f"{port}={show_queue(tokens)}" for port, tokens in side.items()) or "nothing"
        for side in (firing.consumed, firing.produced)
    )
    return f"#{firing.number}", firing.node, firing.function, f"takes {takes}", f"gives {gives}"


class Trace(Sequence[Firing]):
    """The firings so far, in order. It follows its simulation; a slice of it does not."""

    _SHOWN = 100

    def __init__(self, firings: list[Firing]) -> None:
        self._firings = firings

    def __len__(self) -> int:
        return len(self._firings)

    @overload
    def __getitem__(self, index: int) -> Firing: ...
    @overload
    def __getitem__(self, index: slice) -> Trace: ...
    def __getitem__(self, index: int | slice) -> Firing | Trace:
        found = self._firings[index]
        return Trace(found) if isinstance(found, list) else found

    def __eq__(self, other: object) -> bool:
        return self._firings == list(other) if isinstance(other, Sequence) else NotImplemented

    def __repr__(self) -> str:
        firings, half = self._firings, self._SHOWN // 2
        hidden = len(firings) - self._SHOWN
        lines = table(
            [_columns(f) for f in (firings if hidden <= 0 else firings[:half] + firings[-half:])]
        )
        if hidden > 0:
            lines.insert(half, f"... {counted(hidden, 'more firing')}; slice the trace to see them")
        return "\n".join(lines) or "(no firings)"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines with aligned columns."""
    widths = [min(48, max(map(len, column))) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
