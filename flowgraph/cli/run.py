"""``run`` and ``step``, and the input that they and ``replay`` feed to a graph."""

from __future__ import annotations

import ast
import warnings
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

import flowgraph as fg
from flowgraph.cli.columns import (
    ROWS,
    Column,
    chunks_of,
    find_columns,
    is_kind,
    open_data,
    sampling_rate,
    side_by_side,
    signal_names,
)
from flowgraph.cli.graphs import files_read, load_graph
from flowgraph.cli.mistakes import UsageError
from flowgraph.cli.outputs import check_output, draft, progress
from flowgraph.files.signals.formats import SIGNAL_SUFFIXES, Chunk, Source, signal_writer
from flowgraph.model.errors import DataError, counted, listing, suggestion
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import Result

MOST_STEPPED = 100_000
"""The most rows of a file that ``step`` and ``replay`` take: each sample is a Python object."""

_Labels = dict[str, list[str]]


def run(options: Namespace) -> None:
    """Stream the input through a graph, and its outputs to a file."""
    check_output(options.output, SIGNAL_SUFFIXES, files_read(options))
    graph, source = load_graph(options), open_data(options) if options.data else None
    names = [name for text in options.outputs for name in _listed(text, graph.outputs)]
    _check_names(graph, "output", names, graph.outputs)
    if not graph.outputs:
        raise DataError(f"{graph.name!r} has no output. Give it one, or look at it with step.")
    names, rate = names or list(graph.outputs), sampling_rate(options, source)
    with (
        draft(None, ".csv") if options.output is None else nullcontext(options.output) as path,
        signal_writer(path, rate=rate) as writer,
        progress("running") as report,
    ):
        rows, is_aligned = _Rows(names), None
        for chunk, used, result in _results(graph, source, options):
            values = rows.take(result)
            count = len(values[names[0]])
            if is_aligned is None:
                is_aligned = count == used
            if count != used and source is not None:
                _note_other_rate(options, chunk.labels, is_aligned)
            labels = {name: texts[:count] for name, texts in chunk.labels.items() if is_aligned}
            if count or not rows.written:
                writer.write(values, labels)
            report(chunk.done)
        rows.check_all_written()
    if result.waiting and options.steps is None:
        left = (f"{counted(len(x), 'token')} on {edge}" for edge, x in result.waiting.items())
        warnings.warn(f"input is left over: {listing(left, 3)}.", stacklevel=1)


def step(options: Namespace) -> None:
    """Hand a simulation to the stepper."""
    fg.step_through(simulation(options))


def simulation(options: Namespace) -> fg.Simulation:
    """A simulation that has been fed its input, and has not fired yet."""
    graph, source = load_graph(options), open_data(options) if options.data else None
    signals: dict[str, Any] = {}
    if source is None:
        signals = _typed(graph, options)
    else:
        chunks = _read(graph, source, options, MOST_STEPPED + 1)
        for chunk in chunks:
            for name, part in chunk.values.items():
                signals[name] = np.concatenate([signals[name], part]) if name in signals else part
            if max(map(len, signals.values())) > MOST_STEPPED:
                if options.steps is None or options.steps > MOST_STEPPED:
                    raise UsageError(
                        f"{source.path} has over {MOST_STEPPED:,} rows. "
                        "Take the first few, as in --steps 100."
                    )
                break
    return fg.Simulation(graph, signals, steps=options.steps)


class _Rows:
    """Lines the outputs up as rows, and keeps what one has given ahead of the others."""

    def __init__(self, names: Sequence[str]) -> None:
        self.ahead: dict[str, Array] = {name: np.empty(0) for name in names}
        self.written = 0

    def take(self, result: Result) -> dict[str, Array]:
        for name, ahead in self.ahead.items():
            new = result[name]
            if not len(new):
                continue
            is_first = not (self.written or len(ahead))
            if isinstance(new, list) or not (is_first or new.shape[1:] == ahead.shape[1:]):
                raise DataError(
                    f"the samples of the output {name!r} change shape, which no table can hold. "
                    "Choose other outputs with --outputs, or use fg.run."
                )
            self.ahead[name] = np.concatenate([ahead, new]) if len(ahead) else new
        count = min(map(len, self.ahead.values()))
        rows = {name: ahead[:count] for name, ahead in self.ahead.items()}
        self.ahead = {name: ahead[count:] for name, ahead in self.ahead.items()}
        self.written += count
        if max(map(len, self.ahead.values())) > 4 * ROWS:
            self.check_all_written()
        return rows

    def check_all_written(self) -> None:
        if any(map(len, self.ahead.values())):
            counts = (f"{name!r} has {self.written + len(x):,}" for name, x in self.ahead.items())
            raise UsageError(
                f"the outputs differ in their number of samples: {', '.join(counts)}. "
                "Write them to separate files, with --outputs."
            )


def _note_other_rate(options: Namespace, labels: _Labels, was_aligned: bool) -> None:
    """Neither the sampling rate nor the dates of the input hold for such an output."""
    cause = "the graph does not give one sample for each that it takes"
    if is_kind(options.output, ".wav") and options.rate is None:
        raise UsageError(f"{cause}. Give the sampling rate of {options.output} with --rate.")
    if labels and was_aligned:
        raise DataError(f"after a time, {cause}. Remove {listing(labels)} from the table.")
    if labels:
        warnings.warn(f"{cause}, so {listing(labels)} cannot be carried.", stacklevel=1)


def _results(
    graph: Graph, source: Source | None, options: Namespace
) -> Iterator[tuple[Chunk, int, Result]]:
    """Each chunk of input, how many of its rows lie within ``--steps``, and what the graph gave."""
    stream, steps = fg.Stream(graph, engine=options.engine), options.steps
    if source is not None:
        for chunk in _read(graph, source, options, ROWS):
            try:
                result = stream.feed(chunk.values, steps=steps)
            except DataError as error:
                wide = [(name, x.shape[1]) for name, x in chunk.values.items() if x.ndim == 2]
                if not wide or "shape" not in str(error):
                    raise
                name, channels = wide[0]
                raise DataError(
                    f"the input {name!r} got {counted(channels, 'channel')}, which the graph cannot take. "
                    f"Pick one, as in --input '{name}={source.names[0]}[0]'. The graph said: {error}"
                ) from error
            beyond = min(len(result.waiting.get(name, ())) for name in graph.inputs)
            is_last = steps is not None and beyond > 0
            yield chunk, len(chunk.values[graph.inputs[0]]) - beyond * is_last, result
            if is_last:
                return
            steps = None if steps is None else 0
    elif (signals := _typed(graph, options)) or steps is None:
        yield Chunk({}, {}, 1.0), 0, stream.feed(signals, steps=steps)
    else:
        for start in range(0, steps, ROWS):
            count = min(ROWS, steps - start)
            yield Chunk({}, {}, (start + count) / steps), 0, stream.feed(steps=count)


def _read(graph: Graph, source: Source, options: Namespace, rows: int) -> Iterator[Chunk]:
    """Chunks whose values are named after the inputs of the graph."""
    if options.values:
        raise UsageError(f"--values stands in place of {source.path}. Give one or the other.")
    if not graph.inputs:
        raise UsageError(f"{graph.name!r} has no input. Leave out {source.path}.")
    _check_names(graph, "input", [name for name, _ in options.input], graph.inputs)
    given = {name: find_columns(source, [text]) for name, text in options.input}
    wiring = {name: given.get(name) or [_namesake(graph, source, name)] for name in graph.inputs}
    columns = [column for each in wiring.values() for column in each]
    for chunk in chunks_of(source, columns, getattr(options, "carry", ()), rows):
        values = {
            name: each[0].of(chunk) if len(each) == 1 else side_by_side(each, chunk)
            for name, each in wiring.items()
        }
        yield Chunk(values, chunk.labels, chunk.done)


def _namesake(graph: Graph, source: Source, name: str) -> Column:
    try:
        return Column(source.find(name))
    except DataError:
        if len(graph.inputs) == len(names := signal_names(source)) == 1:
            return Column(names[0])
        raise UsageError(
            f"{source.path} has no column for the input {name!r}. Choose from "
            f"{listing(source.names)} with --input {name}=COLUMN."
        ) from None


def _typed(graph: Graph, options: Namespace) -> dict[str, Any]:
    """The signals of ``--values``."""
    if options.input:
        raise UsageError("--input names columns of DATA. Give that file, or samples with --values.")
    _check_names(graph, "input", [name for name, _ in options.values], graph.inputs)
    signals = {name: _samples(text) for name, text in options.values}
    if missing := [name for name in graph.inputs if name not in signals]:
        raise UsageError(
            f"{graph.name!r} needs a signal for {listing(missing)}. "
            f"Give a file of data, or samples as in --values {missing[0]}=1,2,3."
        )
    return signals


def _samples(text: str) -> list[Any]:
    try:
        samples = [np.asarray(each) for each in ast.literal_eval(f"[{text}]")]
        if all(each.dtype.kind in "ifc" for each in samples):
            return samples
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        pass
    raise UsageError(
        f"cannot read the samples {text[:60]!r}. Write numbers as 1,0.5,2j and vectors as [1,2],[3,4]."
    )


def _listed(text: str, known: Sequence[str]) -> list[str]:
    return [text] if text in known else [name.strip() for name in text.split(",")]


def _check_names(graph: Graph, kind: str, names: Iterable[str], known: Sequence[str]) -> None:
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
