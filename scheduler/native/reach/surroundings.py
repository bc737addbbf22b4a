"""All that a user's function can reach beyond its arguments, found without calling it.

The search follows the names in its code: through globals, outer variables, defaults, attributes
and the functions that it finds there. Whatever could change gets a snapshot. What cannot be
watched, such as a clock, a file or an iterator, is refused before it is touched.
"""

from __future__ import annotations

import array
import builtins
import datetime
import functools
import random
import sys
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    MethodWrapperType,
    ModuleType,
    SimpleNamespace,
)
from typing import NamedTuple, NoReturn

import numpy as np

from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.reach import snapshots
from flowgraph.scheduler.native.reach.provenance import (
    CONSTANTS,
    Blocks,
    Names,
    attributes_of,
    cells_of,
    contents_of,
    defaults_of,
    is_flowgraphs,
    is_users,
    module_of,
    names_in,
    users_code_in,
)

MEND = "keep what changes in the node's state, and take random numbers from nodes.Noise"

_OUTSIDE = {
    "draws random numbers": (
        "numpy.random random _random secrets uuid scipy.sparse.rand scipy.sparse.random "
        "scipy.sparse.random_array"
    ),
    "reads a clock": "time timeit",
    "works with files or the system": (
        "builtins.input builtins.open builtins.print builtins.breakpoint io _io logging os posix nt "
        "pathlib shutil socket subprocess sys.stdin sys.stdout sys.stderr tempfile numpy.save "
        "numpy.savetxt numpy.savez queue _queue"
    ),
    "runs code that cannot be read beforehand": (
        "builtins.eval builtins.exec builtins.globals builtins.__import__ importlib"
    ),
}
_DEEDS = {place: deed for deed, places in _OUTSIDE.items() for place in places.split()}
_CLOCKS = ("now", "today", "utcnow")  # of the classes in datetime

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_CONSTRUCTORS = {"__init__", "__new__", "__post_init__"}
_NOT_OPERATORS = {*_CONSTRUCTORS, "__del__", "__repr__", "__str__"}


class _Holder(NamedTuple):
    """An object whose members are followed as their names turn up in code."""

    title: str
    owner: object
    followed: set[str]


class Surroundings:
    """What a function can reach, as it is now. Raises `Refusal` if that cannot be watched.

    If ``blocks`` are given, the rest of the user's code is taken not to run.
    """

    def __init__(self, body: object, blocks: Blocks | None = None) -> None:
        self.blocks = blocks
        self.names: set[str] = set()
        """The attributes that any of the code names."""
        self.code: set[CodeType] = set()
        """That of the user's functions which it reaches."""
        self._strings: set[str] = set()
        self._held: set[int] = set()
        self._snapshots: list[snapshots.Snapshot] = []
        self._holders: list[_Holder] = []
        self._seen: dict[tuple[int, bool], object] = {}
        self._visit("self", body)
        while self._follow_names():
            pass
        if self.names & {"errstate", "seterr"} and self._strings & {"raise", "call"}:
            raise Refusal("it traps floating-point errors; test with np.isfinite and np.where")
        if "datetime64" in self.names and self._strings.intersection(_CLOCKS):
            _refuse("np.datetime64", _DEEDS["time"])

    def change(self) -> str | None:
        """The name of something that has changed since, if anything has."""
        for snapshot in self._snapshots:
            if changed := snapshot.change():
                return changed
        return None

    def restore(self) -> None:
        for snapshot in self._snapshots:
            if snapshot.change() is not None:
                snapshot.restore()

    def _visit(self, title: str, value: object, is_named: bool = True) -> None:
        """What merely lies in a named object, such as a lock, is watched but never refused."""
        if isinstance(value, CONSTANTS):
            return
        if (id(value), is_named) in self._seen:
            return
        self._seen[id(value), is_named] = value
        if is_named:
            _refuse_if_outside(title, value)
        if isinstance(value, FunctionType):
            self._visit_function(value)
        elif isinstance(value, ModuleType | type):
            self._visit_namespace(title, value, is_named)
        elif not self._visit_wrapper(title, value, is_named):
            self._visit_data(title, value, is_named)

    def _visit_function(self, function: FunctionType) -> None:
        cells = cells_of(function)
        if not is_users(function):
            if is_flowgraphs(function):  # it may call what a user's subclass overrides
                self.names |= names_in(function.__code__).attributes
            for name, cell in cells.items():  # a decorator's wrapper holds the user's function
                for inner in users_code_in(contents_of(cell)):
                    self._visit(name, inner)
            return
        self.code.add(function.__code__)
        names = names_in(function.__code__, self.blocks)
        self.names |= names.attributes
        self._strings |= names.strings
        for name in sorted(cells.keys() & names.cells):
            self._snapshots.append(snapshots.OfCell(name, cells[name]))
            for value in contents_of(cells[name]):
                self._visit_variable(name, value, names)
        for name in sorted(names.globals):
            self._snapshots.append(snapshots.OfVariable(name, function.__globals__, name))
            value = function.__globals__.get(name, getattr(builtins, name, None))
            self._visit_variable(name, value, names)
        for name, value in defaults_of(function).items():
            self._visit(name, value)
        self._visit_imports(names.imports)
        self._hold(function.__name__, function)

    def _visit_variable(self, name: str, value: object, names: Names) -> None:
        """A class that only lends its attributes is not constructed, whatever that would do."""
        if isinstance(value, ModuleType) and name not in names.whole:
            _refuse_if_outside(name, value)
            # Only its own members are followed: `self.random` does not name `np.random`.
            for member in sorted(y for x, y in names.members if x == name):
                self._follow(f"{name}.{member}", value, member, vars(value))
            return
        only_lends = isinstance(value, type) and is_users(value) and name not in names.whole
        self._visit(name, value, is_named=not only_lends)

    def _visit_imports(self, modules: set[str]) -> None:
        for name in sorted(modules):
            _refuse_place(name, name)
            self._visit(name, sys.modules.get(name))

    def _visit_namespace(self, title: str, value: ModuleType | type, is_named: bool) -> None:
        if isinstance(value, ModuleType):
            if is_named:
                self._holders.append(_Holder(title, value, set()))
            return
        for base in value.__mro__:
            if is_users(base):
                self._hold(base.__name__, base)
                for name in _CONSTRUCTORS & vars(base).keys() if is_named else ():
                    self._visit(f"{title}.{name}", vars(base)[name])
            elif is_flowgraphs(base):
                self.names |= _named_by_operators(base)
                self._holders.append(_Holder(title, base, set()))
            elif issubclass(base, datetime.date):
                self._holders.append(_Holder(title, base, set()))

    def _visit_wrapper(self, title: str, value: object, is_named: bool) -> bool:
        """Visit what a method, a partial call or a property stands for, if the value is one."""
        parts: list[object]
        if isinstance(value, MethodType):
            parts = [value.__func__, value.__self__]
        elif isinstance(value, BuiltinMethodType | MethodWrapperType):
            parts = [] if isinstance(value.__self__, ModuleType) else [value.__self__]
        elif isinstance(value, functools.partial):
            parts = [value.func, *value.args, *value.keywords.values()]
        elif isinstance(value, staticmethod | classmethod):
            parts = [value.__func__]
        elif isinstance(value, property):
            parts = [value.fget, value.fset]
        else:
            return False
        for part in parts:
            self._visit(title, part, is_named)
        return True

    def _visit_data(self, title: str, value: object, is_named: bool) -> None:
        if isinstance(value, _GENERATORS):
            if not isinstance(value, random.SystemRandom):
                self._snapshots.append(snapshots.OfGenerator(title, value))
            return
        if isinstance(value, np.ndarray):
            self._visit_array(title, np.asarray(value))
        elif isinstance(value, bytearray | array.array):
            self._snapshots.append(snapshots.OfBytes(title, value))
        elif snapshots.is_pandas_table(value):
            self._snapshots.append(snapshots.OfTable(title, value))
        elif isinstance(value, list | deque | set | dict):
            self._snapshots.append(snapshots.OfContainer(title, value))
        if isinstance(value, dict | MappingProxyType):
            self._holders.append(_Holder(title, value, set()))
            self._visit_items(title, value.values(), is_named=False)
        elif isinstance(value, list | deque | set | frozenset | tuple):
            self._visit_items(title, value, is_named)
        self._visit_object(title, value)

    def _visit_array(self, title: str, buffer: Array) -> None:
        if buffer.flags.writeable or not buffer.flags.owndata:
            self._snapshots.append(snapshots.OfArray(title, buffer))
        if buffer.dtype == object:
            self._visit_items(title, list(buffer.flat), is_named=True)

    def _visit_items(self, title: str, items: Collection[object], is_named: bool) -> None:
        if not all(issubclass(kind, CONSTANTS) for kind in set(map(type, items))):
            for item in items:
                self._visit(f"{title}[...]", item, is_named or callable(item))

    def _visit_object(self, title: str, value: object) -> None:
        if is_users(value) or isinstance(value, SimpleNamespace):
            self._hold(title, value)
            self._visit(title, type(value), is_named=False)
        elif is_flowgraphs(value):
            for inner in users_code_in(value):
                self._visit(title, inner)
        elif attributes := attributes_of(value):  # a library's, whose code may use any of them
            self._holders.append(_Holder(title, value, set()))
            for name, attribute in attributes.items():
                is_cache = name.startswith("_") and isinstance(attribute, dict)
                if not is_cache:
                    self._visit(f"{title}.{name}", attribute, is_named=False)
            public = [name for name in attributes if not name.startswith("_")]
            self._snapshots += [
                snapshots.OfVariable(f"{title}.{name}", vars(value), name)
                for name in public
                if name in getattr(value, "__dict__", ())
            ]

    def _hold(self, title: str, owner: object) -> None:
        if id(owner) not in self._held:
            self._held.add(id(owner))
            self._snapshots.append(snapshots.OfAttributes(title, owner))
            self._holders.append(_Holder(title, owner, set()))

    def _follow_names(self) -> bool:
        """Visit the members that have been named since the last time. Return whether there were any."""
        progress = len(self.names), len(self._strings), len(self._holders)
        for title, owner, followed in list(self._holders):
            names = self.names if isinstance(owner, ModuleType) else self.names | self._strings
            if followed and followed >= names:
                continue
            members = owner if isinstance(owner, Mapping) else attributes_of(owner)
            if isinstance(owner, type) and not is_flowgraphs(owner):
                names = names | _implicit(members)
            fresh = names - followed
            followed |= fresh
            can_refuse = isinstance(owner, ModuleType) or _is_calendar(owner)
            for name in sorted(fresh if can_refuse else fresh & members.keys()):
                self._follow(f"{title}.{name}", owner, name, members)
        return progress != (len(self.names), len(self._strings), len(self._holders))

    def _follow(self, title: str, owner: object, name: str, members: Mapping[str, object]) -> None:
        if _is_calendar(owner) and name in _CLOCKS:
            _refuse(title, _DEEDS["time"])
        if isinstance(owner, ModuleType):
            _refuse_place(title, f"{owner.__name__}.{name}")  # it may not have been imported yet
            if is_users(owner):
                self._snapshots.append(snapshots.OfVariable(title, vars(owner), name))
        if name in members:
            self._visit(title, members[name])


def _implicit(members: Mapping[str, object]) -> set[str]:
    """The methods that operators and calls use without naming them."""
    special = (name for name, member in members.items() if isinstance(member, FunctionType))
    return {name for name in special if name.startswith("__")} - _NOT_OPERATORS


@functools.cache
def _named_by_operators(ours: type) -> frozenset[str]:
    """The attributes that the `_implicit` methods of one of our classes name."""
    methods = (vars(ours)[name] for name in _implicit(vars(ours)))
    return frozenset(name for x in methods for name in names_in(x.__code__).attributes)


def _is_calendar(owner: object) -> bool:
    return isinstance(owner, type) and issubclass(owner, datetime.date)


def _refuse_if_outside(title: str, value: object) -> None:
    if isinstance(value, (*_GENERATORS, Iterator)):
        raise Refusal(f"it draws values from {title!r}; {MEND}")
    if isinstance(value, BuiltinMethodType) and isinstance(value.__self__, ModuleType):
        _refuse_place(title, f"{value.__self__.__name__}.{value.__name__}")
    elif isinstance(value, BuiltinMethodType) and value.__name__ in _CLOCKS:
        _refuse(title, _DEEDS["time"])
    elif callable(value) and not is_users(value):
        _refuse_place(title, f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}")
    if not is_users(value):
        _refuse_place(title, module_of(value))


def _refuse_place(title: str, place: str) -> None:
    """Refuse a dotted name that lies within one of `_OUTSIDE`."""
    while place:
        if place in _DEEDS:
            _refuse(title, _DEEDS[place])
        place = place.rpartition(".")[0]


def _refuse(title: str, deed: str) -> NoReturn:
    mend = MEND if deed == _DEEDS["random"] else "compiled code would do so only once"
    raise Refusal(f"it {deed}, through {title!r}; {mend}")
