"""The enabled cells, and which of them fires next. Every operation can be taken back."""

from __future__ import annotations

import random
from collections import deque
from collections.abc import Iterable, Iterator

from flowgraph.scheduler.tokens.cells import Cell


class Agenda:
    """First enabled, first fired."""

    def __init__(self) -> None:
        self.cells: deque[Cell] | list[Cell] = deque()

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def take(self) -> Cell:
        """Remove the cell whose turn it is."""
        assert isinstance(self.cells, deque)
        return self.cells.popleft()

    def put_back(self, cell: Cell) -> None:
        """Undo `take`."""
        self.cells.insert(0, cell)

    def withdraw(self, cell: Cell) -> None:
        """Remove a cell; quickly if it is the one that was added last."""
        if self.cells[-1] is cell:
            self.cells.pop()
        else:
            self.cells.remove(cell)
        cell.listed = False


class RandomAgenda(Agenda):
    """A seeded choice among the enabled cells. The k-th choice always uses the k-th draw."""

    def __init__(self, seed: int | None, draws: Iterable[float] = ()) -> None:
        self.cells = []
        self.generator = random.Random(seed)
        self._draws = list(draws)
        self._turn = 0

    def draws_ahead(self) -> list[float]:
        """The draws of choices that were undone, which the next choices use again."""
        return self._draws[self._turn :]

    def take(self) -> Cell:
        if self._turn == len(self._draws):
            self._draws.append(self.generator.random())
        self._swap_chosen_with_last()
        self._turn += 1
        return self.cells.pop()

    def put_back(self, cell: Cell) -> None:
        self._turn -= 1
        self.cells.append(cell)
        self._swap_chosen_with_last()

    def _swap_chosen_with_last(self) -> None:
        chosen = int(self._draws[self._turn] * len(self.cells))
        self.cells[chosen], self.cells[-1] = self.cells[-1], self.cells[chosen]


class ScriptedAgenda(Agenda):
    """The cells fire in the order of a script, which its owner writes as it goes."""

    def __init__(self) -> None:
        super().__init__()
        self.script: list[Cell] = []
        self._turn = 0

    def take(self) -> Cell:
        cell = self.script[self._turn]
        self._turn += 1
        if cell in self.cells:
            self.cells.remove(cell)
        return cell

    def put_back(self, cell: Cell) -> None:
        self._turn -= 1
        super().put_back(cell)
