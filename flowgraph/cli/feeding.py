"""The input that ``run``, ``step`` and ``replay`` feed to a graph: from a file, or typed."""

from __future__ import annotations

import ast
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

import flowgraph as fg
from flowgraph.cli.columns import (
    Column,
    chunks_of,
    doubt_of,
    find_columns,
    offered,
    open_data,
    side_by_side,
    tell,
)
from flowgraph.cli.graph_files import load_graph
from flowgraph.cli.mistakes import UsageError, as_usage_error
from flowgraph.files.signals.column_roles import is_axis, measurements
from flowgraph.files.signals.formats import Chunk, Source
from flowgraph.files.signals.vocabulary import is_clock_name, is_counter_name
from flowgraph.model.errors import DataError, listing, suggestion
from flowgraph.model.graph import Graph
from flowgraph.model.paths import checked_parameters, parameters_of
from flowgraph.model.tokens import Array, as_array

MOST_STEPPED = 100_000
"""The most rows of a file that ``step``, ``replay`` and a bench take: each sample is a Python object."""

Wiring = dict[str, list[Column]]


def simulation(options: Namespace) -> fg.Simulation:
    """A simulation that has been fed its input, and has not fired yet."""
    graph, source = load_graph(options), open_data(options) if options.data else None
    parameters, given = typed_parameters(graph, options), short_signals(graph, source, options)
    return fg.Simulation(graph, given, steps=options.steps, parameters=parameters)


def short_signals(
    graph: Graph, source: Source | None, options: Namespace
) -> Mapping[str, Array | list[Array]]:
    """The typed samples, or the first rows of a file."""
    return typed_signals(graph, options) if source is None else _first_rows(graph, source, options)


def _first_rows(graph: Graph, source: Source, options: Namespace) -> dict[str, Array]:
    signals: dict[str, Array] = {}
    for chunk in input_chunks(source, wiring_of(graph, source, options), (), MOST_STEPPED + 1):
        for name, part in chunk.values.items():
            signals[name] = np.concatenate([signals[name], part]) if name in signals else part
        if max(map(len, signals.values())) > MOST_STEPPED:
            if options.steps is None or options.steps > MOST_STEPPED:
                raise UsageError(
                    f"{source.path} has over {MOST_STEPPED:,} rows. "
                    "Take the first few, as in --steps 100."
                )
            break
    return signals


def wiring_of(graph: Graph, source: Source, options: Namespace) -> Wiring:
    """The columns that each input of the graph reads."""
    if options.values:
        raise UsageError(f"--values stands in place of {source.path}. Give one or the other.")
    if not graph.inputs:
        raise UsageError(f"{graph.name!r} has no input. Leave out {source.path}.")
    check_names(graph, "input", [name for name, _ in options.input], graph.inputs)
    given = {name: find_columns(source, [text]) for name, text in options.input}
    return {
        name: given.get(name) or [_unnamed_column(graph, source, name)] for name in graph.inputs
    }


def input_chunks(
    source: Source, wiring: Wiring, carry: Iterable[str], rows: int
) -> Iterator[Chunk]:
    """Chunks whose values are named after the inputs of the graph."""
    columns = [column for each in wiring.values() for column in each]
    for chunk in chunks_of(source, columns, carry, rows):
        values = {
            name: each[0].of(chunk) if len(each) == 1 else side_by_side(each, chunk)
            for name, each in wiring.items()
        }
        yield Chunk(values, chunk.labels, chunk.done)


def _unnamed_column(graph: Graph, source: Source, name: str) -> Column:
    """The column of an input's own name, or else the only one that holds measurements."""
    if (namesake := _namesake(source, name)) is not None:
        return Column(namesake)
    choice = measurements(source, wanted=1)
    if len(graph.inputs) == len(choice.names) == 1:
        if len(source.names) + len(source.label_names) > 1:
            tell(f"reading the column {choice.names[0]!r} of {source.path} as the input {name!r}")
        return Column(choice.names[0])
    raise UsageError(
        f"{source.path} has no column for the input {name!r}.{doubt_of(choice)} "
        f"{'Or choose' if choice.doubt else 'Choose'} from {offered(source)} "
        f"with --input {name}=COLUMN."
    )


def _namesake(source: Source, name: str) -> str | None:
    """An input ``x`` does not mean the counter that an oscilloscope calls ``X``."""
    try:
        found = source.find(name)
    except DataError:
        return None
    is_meant = found == name or is_clock_name(name) or is_counter_name(name)
    return found if is_meant or not is_axis(source, found) else None


def typed_signals(graph: Graph, options: Namespace) -> dict[str, list[Array]]:
    """The signals of ``--values``."""
    if options.input:
        raise UsageError("--input names columns of DATA. Give that file, or samples with --values.")
    check_names(graph, "input", [name for name, _ in options.values], graph.inputs)
    signals = {name: _samples(text) for name, text in options.values}
    if missing := [name for name in graph.inputs if name not in signals]:
        raise UsageError(
            f"{graph.name!r} needs a signal for {listing(missing)}. "
            f"Give a file of data, or samples as in --values {missing[0]}=1,2,3."
        )
    return signals


def typed_value(name: str, text: str) -> Array:
    """A number or an array, as in ``0.5``, ``1,2`` or ``[[1,2],[3,4]]``."""
    entries = _samples(text)
    return entries[0] if len(entries) == 1 else as_array(entries, f"the value of {name!r}")


def typed_parameters(graph: Graph, options: Namespace) -> dict[str, Array]:
    """The values of ``--parameter``, by their full paths."""
    defaults, values = parameters_of(graph), {}
    for name, text in options.parameter:
        with as_usage_error():
            (path,) = checked_parameters(dict.fromkeys(defaults, np.zeros(())), {name: 0})
            value = typed_value(name, text)
        if path in values:
            raise UsageError(f"the parameter {path!r} is given twice. Give it once.")
        if value.shape != defaults[path].shape:
            raise UsageError(
                f"the parameter {path!r} has shape {defaults[path].shape}, and is given shape "
                f"{value.shape}. Write a number as 0.5, a vector as [1,2], a matrix as [[1,2],[3,4]]."
            )
        values[path] = value
    return values


def _samples(text: str) -> list[Array]:
    try:
        samples = [np.asarray(each) for each in ast.literal_eval(f"[{text}]")]
        if all(each.dtype.kind in "ifc" for each in samples):
            return samples
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        pass
    raise UsageError(
        f"cannot read the samples {text[:60]!r}. Write numbers as 1,0.5,2j and vectors as [1,2],[3,4]."
    )


def check_names(graph: Graph, kind: str, names: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a name that is not ``known``, or that comes twice."""
    seen = set()
    for name in names:
        if name not in known:
            raise UsageError(
                f"{graph.name!r} has no {kind} {name!r}. Its {kind}s are {listing(known)}."
                + suggestion(name, known)
            )
        if name in seen:
            raise UsageError(f"the {kind} {name!r} is given twice. Give it once.")
        seen.add(name)
