"""Signals and parameters by their paths through nested graphs, such as ``plant/x``."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, listing, suggestion
from flowgraph.model.graph import Graph
from flowgraph.model.parts import ports_of
from flowgraph.model.tokens import Token, as_token
from flowgraph.model.wire import Wire

Parameters: TypeAlias = Mapping[str, ArrayLike]
"""Values of parameters, by name or by path."""

Path: TypeAlias = tuple[str, ...]


class Probe(NamedTuple):
    """A wire inside a graph, which a run returns as one more output."""

    name: str
    path: Path  # of the graph that the wire is in
    wire: Wire


class Choice(NamedTuple):
    """Which signals a run returns: some outputs, or all of them, and then the probes."""

    outputs: tuple[str, ...] | None = None
    probe: tuple[str, ...] = ()
    check_finite: bool = False  # whether it also looks at every signal


ALL_OUTPUTS = Choice()


def choice_of(outputs: object, probe: object) -> Choice:
    """Check the options ``outputs=`` and ``probe=``."""
    chosen = None if outputs is None else _names("outputs", outputs)
    return Choice(chosen, () if probe is None else _names("probe", probe))


def _names(option: str, given: object) -> tuple[str, ...]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str | Wire)
    names = list(given) if is_several and isinstance(given, Iterable) else [given]
    if not all(isinstance(name, str) for name in names):
        raise DataError(
            f"{option} is {given!r}. Give a list of names; a wire gets one from wire.named(name)."
        )
    return tuple(dict.fromkeys(map(str, names)))


def returned_names(graph: Graph, choice: Choice) -> tuple[str, ...]:
    """The names in the result of a run."""
    for name in choice.outputs or ():
        if name not in graph.outputs:
            raise DataError(
                f"{graph.name!r} has no output {name!r}. Its outputs are {listing(graph.outputs)}; "
                f"ask for an inner signal with probe=.{suggestion(name, graph.outputs)}"
            )
    outputs = graph.outputs if choice.outputs is None else choice.outputs
    return tuple(dict.fromkeys(outputs + choice.probe))


def _uses(graph: Graph) -> Iterator[tuple[Path, Graph]]:
    """Each use of a graph, with its path, outer ones first."""
    pending: list[tuple[Path, Graph]] = [((), graph)]
    for path, each in pending:
        yield path, each
        for name, placed in each.nodes.items() if each.contents.subgraphs else ():
            if isinstance(placed.node, Graph):
                pending.append(((*path, name), placed.node))


def _signals(graph: Graph) -> dict[str, Wire]:
    """The wires of one graph by every name that they have. The user's own names come first."""
    wires = {}
    for name, placed in graph.nodes.items():
        outputs = ports_of(placed)[1]
        for port in outputs:
            wires[f"{name}.{port}"] = wires[f"{name}/{port}"] = Wire(graph, name, port)
        if len(outputs) == 1:
            wires[name] = Wire(graph, name, outputs[0])
    contents = graph.contents
    return wires | contents.parameters | contents.inputs | contents.wire_names


def _full_path(option: str, name: object, paths: Collection[str], kind: str) -> str:
    """The path that is meant: the name itself, or the only path that ends in it."""
    if isinstance(name, str) and name in paths:
        return name
    found = [path for path in paths if path.endswith(f"/{name}")]
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(f"{option} names {name!r}, which could be {listing(found)}. Give its path.")
    mend = {
        "parameter": f"The parameters are {listing(paths)}; g.parameter(name, value) makes one.",
        "signal": "Give the name of a node, or name a wire with wire.named(name).",
    }[kind]
    raise DataError(f"{option} names {name!r}, which is no {kind}. {mend}{suggestion(name, paths)}")


def probes_of(graph: Graph, names: Iterable[str]) -> list[Probe]:
    """The wires that ``probe=`` names, apart from those that are outputs already."""
    wanted = list(names)
    found: dict[str, tuple[Path, Wire]] = {}
    for path, each in _uses(graph) if wanted else ():
        for name, wire in _signals(each).items():
            found.setdefault("/".join((*path, name)), (path, wire))
    probes = []
    for name in wanted:
        if name not in graph.outputs:
            probes.append(Probe(name, *found[_full_path("probe", name, found, "signal")]))
            continue
        driver = graph.contents.edges[None, name].source
        if graph.contents.wire_names.get(name, driver) != driver:
            raise DataError(
                f"probe names {name!r}, which is an output and another wire. Rename either."
            )
    return probes


def named_wires(graph: Graph) -> dict[str, str]:
    """The name of each wire that `Wire.named` has given one, by its path."""
    return {
        "/".join((*path, name)): name
        for path, each in _uses(graph)
        for name in each.contents.wire_names
    }


def parameters_of(graph: Graph) -> dict[str, Token]:
    """The values that the parameters of a graph have unless a run sets others, by path."""
    return {
        "/".join((*path, name)): value
        for path, each in _uses(graph)
        for name, value in each.contents.parameter_values.items()
    }


def checked_parameters(
    defaults: Mapping[str, Token], given: Parameters | None, *, batch: bool = False
) -> dict[str, Token]:
    """``parameters=`` as tokens by full path. In a batch, one may have an axis of runs in front."""
    if given is not None and not hasattr(given, "items"):
        raise DataError(f"parameters is {given!r}. Give a dict, with a value for each name.")
    values: dict[str, Token] = {}
    for name, value in () if given is None else given.items():
        path = _full_path("parameters", name, defaults, "parameter")
        if path in values:
            raise DataError(f"parameters has two values for {path!r}. Keep one.")
        token, shape = as_token(value, f"the parameter {path!r}"), defaults[path].shape
        if token.shape != shape and not (batch and token.shape[1:] == shape):
            several = (
                ", or that behind an axis of runs" if batch else "; for one a run, pass batch=True"
            )
            raise DataError(
                f"the parameter {path!r} is given shape {token.shape}. Give shape {shape}{several}."
            )
        values[path] = token
    return values
