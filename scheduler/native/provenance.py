"""Whose code an object is, and which names a function's code uses."""

from __future__ import annotations

import dis
import functools
import sys
from collections.abc import Iterator
from types import (
    CellType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
)
from typing import NamedTuple

import numpy as np

from flowgraph.model.location import is_ours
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
    return is_ours(module_of(value) + ".")


def is_users(value: object) -> bool:
    return not is_flowgraphs(value) and module_of(value).partition(".")[0] not in _LIBRARIES


class Names(NamedTuple):
    """What a function and those nested in it name. Strings may be attributes, by ``getattr``."""

    globals: frozenset[str]
    attributes: frozenset[str]
    imports: frozenset[str]


@functools.lru_cache(maxsize=1024)
def names_in(code: CodeType) -> Names:
    outer, attributes, imports = set(), set(), set()
    for instruction in dis.get_instructions(code):
        if instruction.opname.endswith("_GLOBAL") or instruction.opname == "LOAD_NAME":
            outer.add(instruction.argval)
        elif instruction.opname == "IMPORT_NAME":
            imports.add(instruction.argval)
        elif instruction.opcode in dis.hasname:
            attributes.add(instruction.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            nested = names_in(constant)
            outer |= nested.globals
            attributes |= nested.attributes
            imports |= nested.imports
        elif isinstance(constant, str):
            attributes.add(constant)
    return Names(frozenset(outer), frozenset(attributes), frozenset(imports))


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


def _slots_of(kind: type) -> list[str]:
    members = (item for base in kind.__mro__ for item in vars(base).items())
    return [name for name, member in members if isinstance(member, MemberDescriptorType)]


def attributes_of(value: object) -> dict[str, object]:
    """What an object holds, in its dictionary and in slots. No property of it is called."""
    held = dict(getattr(value, "__dict__", ()))
    if hasattr(type(value), "__slots__"):
        held |= {n: getattr(value, n) for n in _slots_of(type(value)) if hasattr(value, n)}
    return held


def users_code_in(root: object) -> Iterator[object]:
    """The user's functions and objects that lie within ours, as a plant does within a filter."""
    waiting, seen = [root], {}
    while waiting:
        value = waiting.pop()
        if isinstance(value, (*CONSTANTS, np.ndarray, ModuleType)) or id(value) in seen:
            continue
        seen[id(value)] = value
        if is_users(value):
            yield value
        else:
            waiting += _parts_of(value)


def _parts_of(value: object) -> list[object]:
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, FunctionType):
        return [x for cell in value.__closure__ or () for x in contents_of(cell)]
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, dict | MappingProxyType):
        return list(value.values())
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, type | Varying) or not is_flowgraphs(value):
        return []  # the stages of a coefficient are read as the graph runs
    return list(attributes_of(value).values())
