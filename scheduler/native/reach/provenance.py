"""Whose code an object is, and which names a function's code uses."""

from __future__ import annotations

import bisect
import dis
import functools
import itertools
import operator
import sys
from collections.abc import Callable, Iterable
from types import (
    CellType,
    CodeType,
    FrameType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    UnionType,
)
from typing import NamedTuple

import numpy as np

from flowgraph.model.stages import Varying

_LIBRARIES = sys.stdlib_module_names | {"control", "mpmath", "numpy", "pandas", "scipy", "sympy"}
"""Their code is not read. Any other package is taken to be the user's."""

CONSTANTS = (
    str,
    bytes,
    int,
    float,
    complex,
    np.generic,
    type(None),
    slice,
    range,
    np.dtype,
    np.ufunc,
)
"""What neither changes nor leads anywhere."""


def module_of(value: object) -> str:
    """The module that defines a function or a class, or the class of any other object."""
    if isinstance(value, FunctionType):  # `functools.wraps` overwrites its __module__
        return str(value.__globals__.get("__name__"))
    if isinstance(value, ModuleType):
        return value.__name__
    return str((value if isinstance(value, type) else type(value)).__module__)


def is_flowgraphs(value: object) -> bool:
    return _package_of(value) == "flowgraph"


def is_users(value: object) -> bool:
    return _is_users_package(_package_of(value))


def is_users_frame(frame: FrameType) -> bool:
    return _is_users_package(str(frame.f_globals.get("__name__")).partition(".")[0])


def _is_users_package(package: str) -> bool:
    return package != "flowgraph" and package not in _LIBRARIES


def _package_of(value: object) -> str:
    return module_of(value).partition(".")[0]


class Names(NamedTuple):
    """What a function and those nested in it name."""

    globals: set[str]
    attributes: set[str]
    strings: set[str]  # which may be keys, or attributes by way of getattr
    imports: set[str]
    whole: set[str]  # the variables that it uses otherwise than for an attribute, as in a call
    cells: set[str]  # the variables that it shares with an outer or an inner function
    members: set[tuple[str, str]]  # a variable, and an attribute that it takes straight from that


Blocks = frozenset[tuple[CodeType, int]]
"""Some basic blocks, the stretches of code between branches: each as its code and its offset."""


@functools.lru_cache(maxsize=1024)
def _block_starts(code: CodeType) -> list[int]:
    return [0] + [
        this.offset
        for previous, this in itertools.pairwise(dis.get_instructions(code))
        if this.is_jump_target or previous.opcode in dis.hasjrel
    ]


def block_at(code: CodeType, offset: int) -> tuple[CodeType, int]:
    """The basic block that holds an instruction."""
    starts = _block_starts(code)
    return code, starts[bisect.bisect_right(starts, offset) - 1]


@functools.lru_cache(maxsize=1024)
def names_in(code: CodeType, blocks: Blocks | None = None) -> Names:
    """The names in all of the code, or in the given blocks of it."""
    strings = {x for x in code.co_consts if isinstance(x, str)}
    names = Names(set(), set(), strings, set(), set(), set(), set())
    for this, following in itertools.pairwise(dis.get_instructions(code)):
        if blocks is None or block_at(code, this.offset) in blocks:
            _note(names, this, following)
    for nested in code.co_consts:
        if isinstance(nested, CodeType):
            names = Names._make(map(operator.or_, names, names_in(nested, blocks)))
    names.whole.discard("__class__")  # which super() takes
    return names


def _note(names: Names, this: dis.Instruction, following: dis.Instruction) -> None:
    """Add what one instruction names."""
    is_global = this.opname.endswith("_GLOBAL") or this.opname == "LOAD_NAME"
    if is_global and this.argval.isidentifier():  # pytest adds others, to explain an assert
        names.globals.add(this.argval)
    elif this.opname == "IMPORT_NAME":
        names.imports.add(this.argval)
    elif this.opcode in dis.hasname:
        names.attributes.add(this.argval)
    elif this.opname.endswith("_DEREF"):
        names.cells.add(this.argval)
    is_variable = is_global or this.opname == "LOAD_DEREF"
    if is_variable and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
        names.members.add((this.argval, following.argval))
    elif is_variable:
        names.whole.add(this.argval)


def cells_of(function: FunctionType) -> dict[str, CellType]:
    """The variables of outer functions that a function uses."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))


def contents_of(cell: CellType) -> tuple[object, ...]:
    """What a cell holds: one object, or none yet."""
    try:
        return (cell.cell_contents,)
    except ValueError:
        return ()


def defaults_of(function: FunctionType) -> dict[str, object]:
    code, positional = function.__code__, function.__defaults__ or ()
    names = code.co_varnames[code.co_argcount - len(positional) : code.co_argcount]
    return dict(zip(names, positional, strict=True)) | (function.__kwdefaults__ or {})


@functools.lru_cache(maxsize=1024)
def _slots_of(kind: type) -> list[str]:
    members = (
        item for base in kind.__mro__ if "__slots__" in vars(base) for item in vars(base).items()
    )
    return [name for name, member in members if isinstance(member, MemberDescriptorType)]


def attributes_of(value: object) -> dict[str, object]:
    """What an object holds, in its dictionary and in slots. No property of it is called."""
    kind: type = type(value)
    held = dict(getattr(value, "__dict__", ()))
    for name in _slots_of(kind):
        if hasattr(value, name):
            held[name] = getattr(value, name)
    return held


def users_code_in(root: object) -> list[object]:
    """The user's functions and objects that lie within ours, as a plant does within a filter."""
    waiting, seen, found = [root], {}, []
    while waiting:
        value = waiting.pop()
        kind: type = type(value)
        parts_of = _way_into(kind)
        if parts_of is _nothing or id(value) in seen:
            continue
        seen[id(value)] = value
        if parts_of is None or (kind is FunctionType and is_users(value)):
            found.append(value)
        else:
            waiting += parts_of(value)
    return found


def _nothing(value: object) -> Iterable[object]:
    return ()


_PARTS: dict[type | UnionType, Callable[..., Iterable[object]]] = {
    Varying: _nothing,  # the stages of a coefficient are read as the graph runs
    type: _nothing,
    MethodType: lambda method: (method.__func__, method.__self__),
    FunctionType: lambda f: [x for cell in f.__closure__ or () for x in contents_of(cell)],
    functools.partial: lambda call: (call.func, *call.args, *call.keywords.values()),
    dict | MappingProxyType: lambda mapping: mapping.values(),
    tuple | list: iter,
}


@functools.lru_cache(maxsize=1024)
def _way_into(kind: type) -> Callable[..., Iterable[object]] | None:
    """What lists the parts of such objects, or None if they are the user's.

    Every node of a graph is searched before it compiles, so this is worked out once for a class.
    """
    for base, parts_of in _PARTS.items():
        if issubclass(kind, base):
            return parts_of
    if is_users(kind):
        return None
    return (lambda value: attributes_of(value).values()) if is_flowgraphs(kind) else _nothing
