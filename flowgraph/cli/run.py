"""``flowgraph run``: stream signals through a graph, and its outputs to a file."""

from __future__ import annotations

import shlex
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext

import numpy as np

import flowgraph as fg
from flowgraph.cli.columns import (
    ROWS,
    is_kind,
    open_data,
    sampling_rate,
)
from flowgraph.cli.feeding import (
    check_names,
    input_chunks,
    typed_parameters,
    typed_signals,
    wiring_of,
)
from flowgraph.cli.graph_files import files_read, load_graph
from flowgraph.cli.mistakes import UsageError, as_usage_error
from flowgraph.cli.outputs import check_output, draft, progress
from flowgraph.files.signals.formats import WRITTEN_SUFFIXES, Chunk, Source, signal_writer
from flowgraph.model.errors import DataError, ShapeError, counted, listing
from flowgraph.model.paths import probes_of
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.tokens.cells import NodeValueError

_Labels = dict[str, list[str]]


def run(options: Namespace) -> None:
    """Stream the input through a graph, and its outputs to a file."""
    check_output(options.output, WRITTEN_SUFFIXES, files_read(options))
    graph, source = load_graph(options), open_data(options) if options.data else None
    names = [name for text in options.outputs for name in _listed(text, graph.outputs)]
    check_names(graph, "output", names, graph.outputs)
    probes = [name.strip() for text in options.probe for name in text.split(",")]
    with as_usage_error():
        probes_of(graph, probes)
    names = list(dict.fromkeys([*(names or graph.outputs), *probes]))
    if not names:
        raise DataError(f"{graph.name!r} has no output. Name a signal in it with --probe.")
    rate, parameters = sampling_rate(options, source), typed_parameters(graph, options)
    stream = fg.Stream(graph, engine=options.engine, parameters=parameters, probe=probes)
    with (
        draft(None, ".csv") if options.output is None else nullcontext(options.output) as path,
        signal_writer(path, rate=rate) as writer,
        progress("running") as report,
    ):
        rows, is_aligned = _Rows(names), None
        for chunk, used, result in _results(stream, source, options):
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
                "Write them to separate files with --outputs, and probe only signals of their rate."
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
    stream: fg.Stream, source: Source | None, options: Namespace
) -> Iterator[tuple[Chunk, int, Result]]:
    """Each chunk of input, how many of its rows lie within ``--steps``, and what the graph gave."""
    graph, steps = stream.graph, options.steps
    if source is not None:
        wiring = wiring_of(graph, source, options)
        for chunk in input_chunks(source, wiring, options.carry, ROWS):
            try:
                result = stream.feed(chunk.values, steps=steps)
            except (ShapeError, NodeValueError) as error:
                wide = [(name, x.shape[1]) for name, x in chunk.values.items() if x.ndim == 2]
                if not wide:
                    raise
                name, channels = wide[0]
                first = wiring[name][0]
                one = first if len(wiring[name]) > 1 else first._replace(channel=0)
                raise DataError(
                    f"the input {name!r} got {counted(channels, 'channel')}, and the graph failed. "
                    f"If it takes one, pick it, as in --input {shlex.quote(f'{name}={one}')}. "
                    f"The graph said: {error}"
                ) from error
            beyond = min(len(result.waiting.get(name, ())) for name in graph.inputs)
            is_last = steps is not None and beyond > 0
            yield chunk, len(chunk.values[graph.inputs[0]]) - beyond * is_last, result
            if is_last:
                return
            steps = None if steps is None else 0
    elif (signals := typed_signals(graph, options)) or steps is None:
        yield Chunk({}, {}, 1.0), 0, stream.feed(signals, steps=steps)
    else:
        for start in range(0, steps, ROWS):
            count = min(ROWS, steps - start)
            yield Chunk({}, {}, (start + count) / steps), 0, stream.feed(steps=count)


def _listed(text: str, known: Sequence[str]) -> list[str]:
    return [text] if text in known else [name.strip() for name in text.split(",")]
