"""Nodes: ports, private state, named functions and a trace."""

from __future__ import annotations

import functools
import inspect
import pickle
import pkgutil
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from types import FunctionType, MappingProxyType, MethodType
from typing import Any, NamedTuple, Self, TypeAlias, overload

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.ends import call_on_wires, has_wire
from flowgraph.model.errors import GraphError, listing, whole
from flowgraph.model.location import caller
from flowgraph.model.stages import Varying

Ports: TypeAlias = str | Iterable[str] | Mapping[str, int]
Recipe: TypeAlias = tuple[tuple[object, ...], dict[str, object]]
Body: TypeAlias = Callable[..., Any]
"""A node's function. What it takes and returns depends on its ports, and engines check that."""

Ticks: TypeAlias = float | Mapping[str, float] | None
"""A time in hardware: one for the node, or one for each function by name."""

_REMEMBERED = 256  # classes of nodes, and lists of ports
_UNCHANGING = frozenset({str, bool, int, float})


class Use(NamedTuple):
    """What a function takes from, or gives to, one port."""

    port: str
    tokens: int = 1
    bundled: bool = False  # the tokens travel as a tuple, even if there is only one


@dataclass(frozen=True, slots=True)
class Function:
    """A body with its ports. A stateful body takes the state first and returns it first."""

    body: Body
    reads: tuple[Use, ...] = ()
    writes: tuple[Use, ...] = ()
    stateful: bool = False

    def __get__(self, node: object, owner: type | None = None) -> Function:
        if node is None:
            return self
        return Function(MethodType(self.body, node), self.reads, self.writes, self.stateful)

    def __call__(self, *arguments: object) -> Any:
        return self.body(*arguments)


def uses(ports: Ports) -> tuple[Use, ...]:
    """Read ``"out"``, ``("a", "b")`` or ``{"out": 3}``."""
    if isinstance(ports, str):
        return _single_uses(ports)
    if isinstance(ports, list | tuple) or not isinstance(ports, Mapping):
        names = tuple(ports)
        try:
            return _single_uses(*names)
        except TypeError:  # a name that cannot be looked up is no string
            raise _badly_named(names) from None
    counts = [whole(f"the token count of port {port!r}", n, 1) for port, n in ports.items()]
    return tuple(
        Use(use.port, n, bundled=True) for use, n in zip(_single_uses(*ports), counts, strict=True)
    )


@functools.lru_cache(_REMEMBERED)
def _single_uses(*names: str) -> tuple[Use, ...]:
    """A token on each port. Nodes with the same ports share the result."""
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise _badly_named(names)
    return tuple(map(Use, names))


def _badly_named(names: Iterable[object]) -> GraphError:
    return GraphError(f"the ports are {listing(names)}. Name each with a string of its own.")


def numbered(stem: str, count: int) -> list[str]:
    """Port names such as ``in0, in1, in2``."""
    return [f"{stem}{k}" for k in range(count)]


@overload
def function(body: Body, /, *, reads: Ports = (), writes: Ports = ()) -> Function: ...
@overload
def function(*, reads: Ports = (), writes: Ports = ()) -> Callable[[Body], Function]: ...
def function(
    body: Body | None = None, /, *, reads: Ports = (), writes: Ports = ()
) -> Function | Callable[[Body], Function]:
    """Mark a method of a `Node` as one of its functions.

    Each argument without a default is an input port, or a coefficient of the node. If the first
    is named ``state``, it is the node's state, and the function returns the new state first.
    Then it returns one value for each port in ``writes``.

    Parameters
    ----------
    body : callable
        The method. Leave it out to use ``@fg.function(...)`` with options.
    reads : mapping, optional
        Token counts: with ``{"x": 3}``, the argument ``x`` is a tuple of three tokens. A body that
        takes ``*arguments`` gets the further ports that are named here.
    writes : str, sequence of str or mapping
        The output ports. With ``{"y": 2}``, the function returns two tokens for that port.

    Returns
    -------
    function
        The method with its ports, which a node's ``trace`` can name.

    Examples
    --------
    >>> import flowgraph as fg
    >>> class Pairs(fg.Node):
    ...     @fg.function(reads={"x": 2}, writes="total")
    ...     def add(self, x):
    ...         return x[0] + x[1]
    >>> g = fg.Graph()
    >>> g.output("y", Pairs()(g.input("u")))
    >>> fg.run(g, {"u": [1, 2, 3, 4]})["y"]
    array([3., 7.])
    """
    if body is None:
        return functools.partial(function, reads=reads, writes=writes)
    names, open_ended = _arguments(body)
    if names[:1] == ["self"]:
        del names[0]
    stateful = names[:1] == ["state"]
    if stateful:
        del names[0]
    title = getattr(body, "__qualname__", repr(body))
    if "state" in names:
        raise GraphError(f"{title} takes 'state' after a port. Make it the first argument.")
    given = {use.port: use for use in uses(reads)}
    taken = [given.pop(name, Use(name)) for name in names]
    if given and not open_ended:
        raise GraphError(
            f"{title} is said to read {listing(given)}, but its arguments are {listing(names)}. "
            "Name each argument after its port."
        )
    return Function(body, (*taken, *given.values()), uses(writes), stateful)


def _arguments(body: Body) -> tuple[list[str], bool]:
    """The positional arguments without a default, and whether it takes any number more."""
    if type(body) is FunctionType and not vars(body):  # no wrapper, so its code tells, and quickly
        code = body.__code__
        required = code.co_varnames[: code.co_argcount - len(body.__defaults__ or ())]
        return list(required), bool(code.co_flags & inspect.CO_VARARGS)
    try:
        parameters = inspect.signature(body).parameters.values()
    except (TypeError, ValueError):
        raise GraphError(
            f"the arguments of {body!r} cannot be read. Wrap it in a Python function whose "
            "arguments name the ports."
        ) from None
    names = [
        each.name
        for each in parameters
        if each.kind <= each.POSITIONAL_OR_KEYWORD and each.default is each.empty
    ]
    return names, any(each.kind is each.VAR_POSITIONAL for each in parameters)


class Traits(NamedTuple):
    """What only the library's own nodes can say of themselves."""

    instant: tuple[str, ...] = ()  # functions that take no time, whatever the node is given
    is_continuous: bool = False  # it lives in continuous time, so no engine may run it
    settings_only: bool = False  # its state holds no signal, so it is no state of a realization
    parameter: str | None = None  # the name under which a run may set its coefficient "value"
    most_passes: int = 0  # its first output sends each token round a loop, at most so often
    time_step: float | None = None  # the time from one firing to the next, for errors to name
    spreads: bool = False  # on any port, a scalar may stand for every entry of an array
    shifts: bool = False  # a firing takes no longer for a long array in its state


class Node:
    """The base of all nodes. A node is a description: engines keep its state for it.

    A subclass marks its functions with `function`. With more than one, it either sets `trace` or
    overrides `choose`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> class Alternate(fg.Node):
    ...     trace = "keep negate"
    ...     @fg.function(writes="out")
    ...     def keep(self, x):
    ...         return x
    ...     @fg.function(writes="out")
    ...     def negate(self, x):
    ...         return -x
    >>> g = fg.Graph()
    >>> g.output("y", Alternate()(g.input("u")))
    >>> fg.run(g, {"u": [1, 2, 3]})["y"]
    array([ 1., -2.,  3.])
    """

    trace: str | None = None
    """The order of the functions: ``"v r r"`` repeats, ``"load | step"`` runs ``load`` once."""

    state: object = None
    """The state before the first firing."""

    coefficients: Mapping[str, ArrayLike | Varying] = MappingProxyType({})
    """Arguments that the node supplies itself, in place of a port: constants or `Stages`."""

    latency: Ticks = None
    """The ticks that a firing takes in hardware: a number, or one for each function. By default 1."""

    interval: Ticks = None
    """The ticks from the start of one firing to that of the next. By default the latency."""

    _traits = Traits()
    _options: tuple[str, ...] | None = None  # in the library: all that the functions read of self

    def __new__(cls, /, *positional: object, **named: object) -> Self:
        if (positional or named) and cls.__init__ is object.__init__:
            raise TypeError(f"{cls.__name__}() takes no arguments")
        node = super().__new__(cls)
        if (positional or named) and "_recipe" not in vars(cls):
            arguments: object = positional, named
            if not _UNCHANGING.issuperset(map(type, (*positional, *named.values()))):
                arguments = _copied(positional), _copied(named)
            vars(node)["_call_arguments"] = arguments
        return node

    def _recipe(self) -> Recipe:
        """The arguments that make this node again. A class that overrides this keeps no copy."""
        positional, named = vars(self).get("_call_arguments", ((), {}))
        return positional, named

    @property
    def label(self) -> str:
        """What a diagram writes in the node."""
        return type(self).__name__

    def functions(self) -> Mapping[str, Function]:
        """The functions by name. Override this where the ports depend on the node's options."""
        kind: type = type(self)
        return {name: getattr(self, name) for name in _marked(kind)}

    def choose(self, state: Any) -> str | None:
        """Override this to choose the next function from the state. None halts the node."""
        return None

    def __call__(self, /, *operands: object, **named: object) -> Any:
        """Add this node to the graph of the wires, and connect them to its inputs.

        Wires go to the inputs in order, or by name, and ``name=`` names the node. With one
        output the result is that wire. With several it is the placed node, which unpacks.
        """
        return call_on_wires(self, operands, named)

    def _without_a_wire(self, /, *operands: object, **_: object) -> object:
        """A source can stand in an expression only beside a wire, which knows the graph."""
        if has_wire(operands):
            return NotImplemented
        raise GraphError(
            f"{self!r} is in no graph yet ({caller()}), so nothing can be computed with it. Take a "
            "source's wire from g.add(source).out, and call any other node on its wires."
        )

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __matmul__ = _without_a_wire
    __truediv__ = __rtruediv__ = __floordiv__ = __mod__ = __pow__ = __neg__ = _without_a_wire
    __lt__ = __le__ = __gt__ = __ge__ = __abs__ = __array_ufunc__ = _without_a_wire

    def __setattr__(self, name: str, value: object) -> None:
        if "_placed" in vars(self):
            raise GraphError(
                f"cannot set {name!r}: a node does not change once it is in a graph. Keep what "
                "changes between firings in `state`, and make a new node for new options."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} node>"


def _copied(value: object, depth: int = 0) -> object:
    """Plain data as it is now, whatever the caller does to it later."""
    if type(value) is np.ndarray:
        return value.copy()
    if (type(value) is list or type(value) is tuple) and depth < 8:
        return type(value)([_copied(item, depth + 1) for item in value])
    if type(value) is dict and depth < 8:
        return {key: _copied(item, depth + 1) for key, item in value.items()}
    return value


@functools.lru_cache(_REMEMBERED)
def _marked(kind: type) -> list[str]:
    members = {name: value for base in kind.__mro__[::-1] for name, value in vars(base).items()}
    return [name for name, value in members.items() if isinstance(value, Function)]


class FunctionNode(Node):
    """A node made of one plain function. Called on numbers, it is that function."""

    def __init__(self, body: Body, only: Function, state: object) -> None:
        self.__doc__ = body.__doc__
        self.name = str(getattr(body, "__name__", type(body).__name__))
        self.only = only
        self.state = state

    @property
    def label(self) -> str:
        return self.name

    def functions(self) -> Mapping[str, Function]:
        return {self.name: self.only}

    def _recipe(self) -> Recipe:
        return (self.only.body, self.only, self.state), {}

    def __call__(self, /, *arguments: object, **options: object) -> Any:
        if has_wire([arguments, *options.values()]):
            ports = [use.port for use in self.only.reads]
            if len(arguments) <= len(ports) and options.keys() <= {*ports, "name"}:
                return call_on_wires(self, arguments, options)
        return self.only.body(*arguments, **options)

    def __reduce__(self) -> tuple[object, ...]:
        # The function's name now means this node, so plain pickle could not find the function.
        module, name = sys.modules.get(self.only.body.__module__), self.name
        if (
            module is not None
            and module.__name__ != "__main__"
            and getattr(module, name, None) is self
        ):
            return pkgutil.resolve_name, (f"{module.__name__}:{name}",)
        return _unpacked_node, (cloudpickle.dumps(self.only), self.state)

    def __repr__(self) -> str:
        return f"<node {self.name}>"


def _unpacked_node(packed: bytes, state: object) -> FunctionNode:
    only = pickle.loads(packed)
    return FunctionNode(only.body, only, state)


@overload
def node(
    body: Body, /, *, reads: Ports = (), writes: Ports = "out", state: object = None
) -> FunctionNode: ...
@overload
def node(
    *, reads: Ports = (), writes: Ports = "out", state: object = None
) -> Callable[[Body], FunctionNode]: ...
def node(
    body: Body | None = None,
    /,
    *,
    reads: Ports = (),
    writes: Ports = "out",
    state: object = None,
) -> FunctionNode | Callable[[Body], FunctionNode]:
    """Make a node of a function: its arguments are the input ports, its result goes to ``out``.

    Parameters
    ----------
    body : callable
        A function of tokens, which depends on its arguments alone. Leave it out to use
        ``@fg.node(...)`` with options.
    reads, writes
        Token counts and output ports, as in `function`.
    state : optional
        The first state. The function then takes ``state`` first, and returns the new one first.

    Returns
    -------
    Node
        Called on wires, it adds itself to their graph. Called on numbers, it is the function.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> @fg.node(state=0.0)
    ... def peak(state, x):
    ...     highest = np.maximum(state, x)
    ...     return highest, highest
    >>> g = fg.Graph()
    >>> g.output("y", peak(g.input("u")))
    >>> fg.run(g, {"u": [1, 3, 2]})["y"]
    array([1., 3., 3.])
    """
    if body is None:
        return functools.partial(node, reads=reads, writes=writes, state=state)
    return FunctionNode(body, function(body, reads=reads, writes=writes), state)


def recipe_of(node: Node) -> Recipe:
    """The arguments that make a node again. A subclass does not inherit its parent's recipe."""
    recipe: Callable[[Node], Recipe] = vars(type(node)).get("_recipe") or vars(Node)["_recipe"]
    return recipe(node)
