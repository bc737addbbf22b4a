"""What a mutable object held at one time, so that a change to it can be seen and undone."""

from __future__ import annotations

import array
import functools
import operator
import pickle
import random
import sys
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterable
from types import CellType
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.reach.provenance import attributes_of, contents_of

if TYPE_CHECKING:
    from pandas import DataFrame, Series

Generator: TypeAlias = np.random.Generator | np.random.RandomState | random.Random
Container: TypeAlias = list[object] | deque[object] | set[object] | dict[object, object]

_ABSENT = object()


class Snapshot(ABC):
    """``title`` is the name under which a function reaches the object."""

    title: str

    @abstractmethod
    def change(self) -> str | None:
        """The name of what has changed since, if anything has."""

    @abstractmethod
    def restore(self) -> None:
        """Undo the change."""


def _are_identical(these: Collection[object], those: Collection[object]) -> bool:
    return len(these) == len(those) and all(map(operator.is_, these, those))


class OfArray(Snapshot):
    def __init__(self, title: str, buffer: Array) -> None:
        self.title, self.buffer, self.before = title, buffer, buffer.copy()
        self.bytes = buffer.tobytes()

    def change(self) -> str | None:
        buffer = self.buffer
        is_in_place = buffer.flags.c_contiguous and buffer.dtype.kind in "biufc"
        now = buffer.data if is_in_place else buffer.tobytes()
        # Unlike ==, this compares a view of memory as quickly as bytes.
        is_same = buffer.nbytes == len(self.bytes) and self.bytes.startswith(now)
        return None if is_same else self.title

    def restore(self) -> None:
        if self.buffer.flags.writeable:  # or else it is a view, and its base is restored
            self.buffer[...] = self.before


class OfBytes(Snapshot):
    """A buffer that can grow. A numpy view of it would keep it from doing so."""

    def __init__(self, title: str, buffer: bytearray | array.array[float]) -> None:
        self.title, self.buffer, self.before = title, buffer, bytes(buffer)

    def change(self) -> str | None:
        return None if bytes(self.buffer) == self.before else self.title

    def restore(self) -> None:
        del self.buffer[:]
        if isinstance(self.buffer, bytearray):
            self.buffer.extend(self.before)
        else:
            self.buffer.frombytes(self.before)


class OfContainer(Snapshot):
    def __init__(self, title: str, container: Container) -> None:
        self.title, self.container, self.before = title, container, self._items(container)

    @staticmethod
    def _items(container: Container) -> list[object]:
        return [*container, *container.values()] if isinstance(container, dict) else list(container)

    def change(self) -> str | None:
        return None if _are_identical(self._items(self.container), self.before) else self.title

    def restore(self) -> None:
        self.container.clear()
        if isinstance(self.container, dict):
            count = len(self.before) // 2
            for key, value in zip(self.before[:count], self.before[count:], strict=True):
                self.container[key] = value
        elif isinstance(self.container, set):
            self.container.update(self.before)
        else:
            self.container.extend(self.before)


def is_pandas_table(value: object) -> TypeGuard[DataFrame | Series]:
    pandas = sys.modules.get("pandas")  # whoever has such a table has imported it
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


class OfTable(Snapshot):
    """A table of pandas, whose arrays are hidden, and may be replaced when it is written to."""

    def __init__(self, title: str, table: DataFrame | Series) -> None:
        self.title, self.table, self.before = title, table, table.copy()

    def change(self) -> str | None:
        return None if self.table.equals(self.before) else self.title

    def restore(self) -> None:
        # Assignment would not take back a row or a column that was added.
        type(self.table).__init__(self.table, self.before.copy())


class OfCell(Snapshot):
    """A variable of an outer function."""

    def __init__(self, title: str, cell: CellType) -> None:
        self.title, self.cell, self.before = title, cell, contents_of(cell)

    def change(self) -> str | None:
        return None if _are_identical(contents_of(self.cell), self.before) else self.title

    def restore(self) -> None:
        if self.before:
            self.cell.cell_contents = self.before[0]
        else:
            del self.cell.cell_contents


class OfVariable(Snapshot):
    """One name in a namespace, such as a global."""

    def __init__(self, title: str, variables: dict[str, object], name: str) -> None:
        self.title, self.variables, self.name = title, variables, name
        self.before = variables.get(name, _ABSENT)

    def change(self) -> str | None:
        return None if self.variables.get(self.name, _ABSENT) is self.before else self.title

    def restore(self) -> None:
        if self.before is _ABSENT:
            del self.variables[self.name]
        else:
            self.variables[self.name] = self.before


class OfAttributes(Snapshot):
    """The attributes of an object or a class. A cached property may fill itself in."""

    def __init__(self, title: str, owner: object) -> None:
        self.title, self.owner, self.before = title, owner, attributes_of(owner)

    def _changed(self) -> Iterable[str]:
        now = attributes_of(self.owner)
        for name in self.before | now:
            if now.get(name, _ABSENT) is self.before.get(name, _ABSENT):
                continue
            is_cached = isinstance(getattr(type(self.owner), name, None), functools.cached_property)  # noqa: TID251
            if name in self.before or not (is_cached or name == "__slotnames__"):  # pickle's cache
                yield name

    def change(self) -> str | None:
        now = attributes_of(self.owner)
        if list(now) == list(self.before) and _are_identical(now.values(), self.before.values()):
            return None
        return next((f"{self.title}.{name}" for name in self._changed()), None)

    def restore(self) -> None:
        kind: type[object] = type if isinstance(self.owner, type) else object  # past any guard
        for name in list(self._changed()):
            if name in self.before:
                kind.__setattr__(self.owner, name, self.before[name])
            else:
                kind.__delattr__(self.owner, name)


class OfGenerator(Snapshot):
    """A source of random numbers."""

    def __init__(self, title: str, generator: Generator) -> None:
        self.title, self.generator = title, generator
        self.before = self._state()

    def _state(self) -> bytes:
        generator = self.generator
        if isinstance(generator, np.random.Generator):
            return pickle.dumps(generator.bit_generator.state)
        if isinstance(generator, np.random.RandomState):
            return pickle.dumps(generator.get_state(legacy=False))
        return pickle.dumps(generator.getstate())

    def change(self) -> str | None:
        return None if self._state() == self.before else self.title

    def restore(self) -> None:
        generator, state = self.generator, pickle.loads(self.before)
        if isinstance(generator, np.random.Generator):
            generator.bit_generator.state = state
        elif isinstance(generator, np.random.RandomState):
            generator.set_state(state)
        else:
            generator.setstate(state)
