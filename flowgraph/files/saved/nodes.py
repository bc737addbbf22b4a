"""A node as JSON: its type, its constructor's arguments, and what was set on it afterwards."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterator, Mapping
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from flowgraph.files.saved.json_text import JsonObject, fields, typed
from flowgraph.files.saved.limits import NARROW
from flowgraph.files.saved.node_types import BUILT_IN, LATER_ARGUMENTS, RECORDS, vetted
from flowgraph.files.saved.values import Decoder, encode, is_record
from flowgraph.model.behaviour import Behaviour, behaviour_of
from flowgraph.model.errors import DataError, FlowgraphError, advised, listing, suggestion
from flowgraph.model.node import FunctionNode, Node, recipe_of
from flowgraph.model.stages import Stages, as_coefficient
from flowgraph.model.tokens import Array, as_state

_SETTABLE = ("latency", "interval", "trace", "state", "coefficients")
_BOOKKEEPING = ("_placed", "_call_arguments", "state", "coefficients")
_ABSENT = object()
_MOST_NAMED = 50  # types in one message


def _identity(kind: object) -> object:
    """What two nodes share if they are of one type."""
    return kind.only if isinstance(kind, FunctionNode) else kind


_NAMES = {_identity(kind): name for name, kind in BUILT_IN.items()}


def users_types(nodes: Any) -> dict[str, object]:
    """Check the ``nodes=`` of `load`, and put them under their names."""
    if isinstance(nodes, str) or is_record(nodes) or not np.iterable(nodes):
        nodes = () if nodes is None else [nodes]
    pairs = nodes.items() if isinstance(nodes, Mapping) else ((None, kind) for kind in nodes)
    types: dict[str, object] = {}
    for name, kind in pairs:
        is_class = is_record(kind) or (isinstance(kind, type) and issubclass(kind, Node))
        if not is_class and not isinstance(kind, FunctionNode):
            raise DataError(
                f"nodes= holds {kind!r}. Give subclasses of fg.Node, not instances of them, and "
                "functions that are wrapped with fg.node."
            )
        name = name or (kind.__name__ if is_class else kind.name)
        if types.setdefault(name, kind) is not kind:
            raise DataError(f"nodes= holds two types called {name!r}. Pass only one.")
    return {**RECORDS, **types}


def check_types_given(definitions: object, types: Mapping[str, object]) -> None:
    """Name all of the user's node types that a file needs and ``types`` lacks, if there are several.

    One alone is reported when its node is made, with the name of that node.
    """
    found = typed(definitions, list, "'definitions'")
    names = (each.get("custom") for each in found if isinstance(each, dict))
    needed = list(dict.fromkeys(name for name in names if isinstance(name, str)))
    missing = [name[:100] for name in needed if name not in types]
    if len(missing) > 1:
        call = ", ".join(name[:100] for name in needed[:_MOST_NAMED])
        raise DataError(
            f"its node types {listing(missing, _MOST_NAMED)} are not flowgraph's own. Pass them in, "
            f"as in {_how_to_load(call)}."
        )


def _how_to_load(types: str) -> str:
    return advised("nodes", f"fg.load(path, nodes=[{types}])")


class NodeWriter:
    """Describes the nodes of one file, and makes sure that each description gives its node back."""

    def __init__(self) -> None:
        self.decoder = Decoder(RECORDS)

    def describe(self, node: Node, behaviour: Behaviour) -> JsonObject:
        kind = node if isinstance(node, FunctionNode) else type(node)
        name = _NAMES.get(_identity(kind)) if _is_hashable(kind) else None
        exact = name is None
        data: JsonObject = {"type": name} if name else {"custom": self._claim(kind)}
        if isinstance(node, FunctionNode):
            twin: Node = FunctionNode(node.only.body, node.only, None)
        else:
            positional, named = _arguments(node, with_defaults=not exact)
            self.decoder.types |= {r.__name__: r for r in _records([positional, named])}
            if positional:
                data["positional"] = encode(positional, exact=exact)
            if named:
                data["arguments"] = {key: encode(x, exact=exact) for key, x in named.items()}
            twin = _construct(data, self.decoder)
        if changes := _changes(node, behaviour, twin):
            data["set"] = {}
            for key, value in changes.items():
                _check_settable(twin, key, data)
                try:
                    data["set"][key] = encode(value, exact=exact and key not in _SETTABLE)
                except DataError as error:
                    raise DataError(
                        f"its {key!r} is not what its constructor gives when called again, and {error}"
                    ) from None
        return data

    def _claim(self, kind: FunctionNode | type[Node]) -> str:
        name = kind.name if isinstance(kind, FunctionNode) else kind.__name__
        if not name.isidentifier() or name == "partial":
            raise DataError(
                f"it is made of a {name.strip('<>')}, which has no name to be loaded by. "
                "Write it with def, under @fg.node."
            )
        if _identity(self.decoder.types.setdefault(name, kind)) != _identity(kind):
            raise DataError(
                f"another type of node is also called {name!r}, and a file knows types by name. "
                "Rename one, or write one subclass of fg.Node that takes what differs as arguments."
            )
        return name


def _is_hashable(kind: object) -> bool:
    return not isinstance(kind, FunctionNode) or isinstance(kind.only.body, FunctionType)


@functools.lru_cache(maxsize=256)
def _signature(kind: Any) -> inspect.Signature:
    return inspect.signature(kind.__init__)


def _arguments(node: Node, *, with_defaults: bool) -> tuple[list[object], dict[str, object]]:
    """The constructor's arguments, by name wherever they can be passed so."""
    positional, named = recipe_of(node)
    kind: Any = type(node)
    if kind.__init__ is object.__init__:
        return [], {}
    parameters = list(_signature(kind).parameters.values())[1:]
    names = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    if len(positional) > len(names) or any(p.kind is p.POSITIONAL_ONLY for p in parameters):
        return list(positional), named
    defaults = {p.name: p.default for p in parameters} if with_defaults else {}
    arguments = defaults | dict(zip(names, positional, strict=False)) | named
    for name in LATER_ARGUMENTS.get(kind.__name__, ()) if with_defaults else ():
        if arguments[name] == defaults[name]:
            del arguments[name]
    return [], arguments


def _records(value: object, depth: int = 0) -> Iterator[type]:
    """The classes of the named tuples in a value."""
    if is_record(type(value)):
        yield type(value)
    if isinstance(value, list | tuple | dict) and depth < 8:
        for item in value.values() if isinstance(value, dict) else value:
            yield from _records(item, depth + 1)


def _changes(node: Node, behaviour: Behaviour, twin: Node) -> dict[str, object]:
    """Where a node differs from one that was just made with its arguments."""
    fresh = vars(twin)
    changes = {
        key: value
        for key, value in vars(node).items()
        if key not in _BOOKKEEPING and not _same(value, fresh.get(key, _ABSENT))
    }
    if not _same(behaviour.state, as_state(twin.state)):
        changes["state"] = behaviour.state
    coefficients = {key: as_coefficient(x, key) for key, x in twin.coefficients.items()}
    if not _same(behaviour.coefficients, coefficients):
        changes["coefficients"] = behaviour.coefficients
    return changes


def _same(first: Any, second: Any, depth: int = 0) -> bool:
    """Whether two values are alike, as far as they can be seen into."""
    if first is second or depth > 8:
        return True
    if isinstance(first, np.generic) != isinstance(second, np.generic):
        first, second = (x.item() if isinstance(x, np.generic) else x for x in (first, second))
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        first, second = dict(first), dict(second)
    if type(first) is not type(second):
        return False
    if isinstance(first, float | complex) or _is_array(first):
        return _same_arrays(np.asarray(first), np.asarray(second), depth)
    if isinstance(first, list | tuple):
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(_same(a, b, depth + 1) for a, b in pairs)
    if isinstance(first, dict):
        keys = first.keys() - {"_placed", "_call_arguments"}
        return keys == second.keys() - {"_placed", "_call_arguments"} and all(
            _same(first[key], second[key], depth + 1) for key in keys
        )
    if (parts := _parts(first)) is not None:
        return _same(parts, _parts(second), depth + 1)
    kind: Any = type(first)
    return kind.__eq__ is object.__eq__ or bool(np.all(first == second))


def _same_arrays(a: Array, b: Array, depth: int) -> bool:
    if (a.shape, a.dtype) != (b.shape, b.dtype):
        return False
    if a.dtype == object:
        return _same(a.tolist(), b.tolist(), depth + 1)
    if a.ndim and a.strides[0] == b.strides[0] == 0:
        a, b = a[:1], b[:1]
    return a.tobytes() == b.tobytes()


def _is_array(value: object) -> bool:
    """Whether it is one of numpy's, or converts as cheaply as a pandas table does."""
    return isinstance(value, np.ndarray | np.generic) or hasattr(type(value), "to_numpy")


def _parts(value: object) -> object:
    if isinstance(value, Stages):
        return value.runs
    if isinstance(value, MethodType):
        return value.__func__
    if isinstance(value, FunctionType):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, [x for x in held if not isinstance(x, Node)]
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, type | np.ufunc):
        return id(value)
    if hasattr(value, "__dataclass_fields__"):
        return [getattr(value, name) for name in value.__dataclass_fields__]
    return getattr(value, "__dict__", None)


def _check_settable(node: Node, key: str, data: JsonObject) -> None:
    if key in _SETTABLE:
        return
    member = getattr(type(node), key, None)
    is_code = callable(member) or hasattr(member, "__get__")
    is_ours = "type" in data or isinstance(node, FunctionNode) or key in _BOOKKEEPING
    if is_ours or is_code or key.startswith("__"):
        raise DataError(
            f"its {key!r} is set outside its constructor. Pass it as an argument: a file sets only "
            f"{listing(_SETTABLE)}, and plain attributes of your own classes."
        )


def _construct(data: JsonObject, decoder: Decoder) -> Node:
    is_built_in = "type" in data
    name = typed(data["type" if is_built_in else "custom"], str, "the type")
    kind: Any = (BUILT_IN if is_built_in else decoder.types).get(name)
    if kind is None and is_built_in:
        raise DataError(
            f"flowgraph has no node type {name[:100]!r}. Mend the name, or upgrade flowgraph."
            + suggestion(name[:100], BUILT_IN)
        )
    if kind is None or is_record(kind):
        raise DataError(
            f"its type {name[:100]!r} is not one of flowgraph's own. Pass it in, as in "
            f"{_how_to_load(name[:100])}."
        )
    positional = decoder.value(typed(data.get("positional", []), list, "'positional'"))
    named = typed(data.get("arguments", {}), dict, "'arguments'")
    named = {key: decoder.value(value) for key, value in named.items()}
    if isinstance(kind, FunctionNode):
        if positional or named:
            raise DataError(f"it has arguments, but {name!r} is a function. Pass its class.")
        return FunctionNode(kind.only.body, kind.only, None)
    try:
        if is_built_in:
            named, width = vetted(name, named)
            decoder.tally.add("ports on wide nodes", max(0, width - NARROW))
        node: Node = kind(*positional, **named)
    except (FlowgraphError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"{name} does not take these arguments ({type(error).__name__}: {error}). Mend them."
        ) from error
    return node


def read_node(data: object, decoder: Decoder) -> tuple[Node, Behaviour]:
    """Make a node through its own constructor, and check it as `Graph.add` does."""
    data = typed(data, dict, "its definition")
    if "custom" in data:
        fields(data, "its definition", "custom", "positional arguments set")
    else:
        fields(data, "its definition", "type", "arguments set")
    node = _construct(data, decoder)
    given = BUILT_IN[data["type"]] if "type" in data else decoder.types[data["custom"]]
    start = given.state if isinstance(given, FunctionNode) else node.state
    decoder.types = {r.__name__: r for r in _records(start)} | decoder.types
    for key, value in typed(data.get("set", {}), dict, "'set'").items():
        _check_settable(node, key, data)
        vars(node)[key] = decoder.value(value)
    try:
        behaviour = behaviour_of(node)
        # Options such as latency= may be keyed by the very node that the user passed.
        if isinstance(given, FunctionNode) and _same(vars(node), vars(given)):
            return given, behaviour_of(given)
    except (FlowgraphError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"it is not a valid node ({type(error).__name__}: {error}). Mend its definition."
        ) from error
    return node, behaviour
