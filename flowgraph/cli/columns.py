"""From the names on a command line to the columns of a file."""

from __future__ import annotations

import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flowgraph.cli.mistakes import UsageError
from flowgraph.files.signals.column_roles import Choice
from flowgraph.files.signals.formats import Chunk, ReadOptions, Source, open_signals
from flowgraph.files.signals.table_header import mend_for
from flowgraph.files.signals.vocabulary import is_time_name
from flowgraph.model.errors import DataError, counted, listing
from flowgraph.model.tokens import Array

ROWS = 65_536


class Column(NamedTuple):
    """A signal of a file, or one channel of it."""

    signal: str
    channel: int | None = None

    def __str__(self) -> str:
        return self.signal if self.channel is None else f"{self.signal}[{self.channel}]"

    def of(self, chunk: Chunk) -> Array:
        """Its samples in a chunk."""
        values = chunk.values[self.signal]
        if self.channel is None:
            return values
        channels = _flat(values)
        if self.channel >= channels.shape[1]:
            raise UsageError(
                f"there is no {self}: {self.signal!r} has {counted(channels.shape[1], 'channel')}. "
                "Count them from 0."
            )
        return channels[:, self.channel]


def open_data(options: Namespace) -> Source:
    """The DATA argument."""
    reading = ReadOptions(
        decimal=options.decimal,
        encoding=options.encoding,
        delimiter=options.delimiter,
        header=options.header,
        skip=options.skip,
        # Before Python 3.13, argparse makes an empty list of --missing=--.
        missing=["--" if mark == [] else mark for mark in options.missing],
        sheet=options.sheet,
    )
    source = open_signals(options.data, reading)
    for note in source.notes:
        tell(note)
    return source


def tell(note: str) -> None:
    """Say what was guessed, on standard error, so that it stays out of a piped table."""
    print(note, file=sys.stderr)


def find_columns(source: Source, texts: Iterable[str]) -> list[Column]:
    """The columns in lists such as ``x,y``. A name that the file has is never taken apart."""
    columns = []
    for text in texts:
        try:
            columns.append(Column(source.find(text)))
        except DataError as error:
            if "," in text:
                columns += find_columns(source, text.split(","))
            elif channel := re.fullmatch(r"(.+)\[(\d{1,9})\]\s*", text):
                columns.append(
                    Column(find_columns(source, [channel[1]])[0].signal, int(channel[2]))
                )
            else:
                raise UsageError(str(error)) from error
    return columns


def doubt_of(choice: Choice) -> str:
    """A sentence on the cell that stands in the way of a choice, if there is one."""
    if choice.doubt is None:
        return ""
    name, cell = choice.doubt
    return (
        f" In line {cell.line}, {cell.text[:40]!r} in column {name!r} is not a number: "
        f"{mend_for(cell.text)}"
    )


def offered(source: Source) -> str:
    """The columns to choose from, for a message. An empty one would be of no use."""
    filled = [each.name for each in source.profiles() if each.is_numeric and not each.is_empty]
    return listing(filled or source.names)


def chunks_of(
    source: Source, columns: Sequence[Column], carry: Iterable[str] = (), rows: int = ROWS
) -> Iterator[Chunk]:
    """Read the columns. A numeric time that is not among them is carried, as dates are."""
    names = list(dict.fromkeys(column.signal for column in columns))
    carried = [column.signal for column in find_columns(source, carry)]
    if source.path.suffix.lower() != ".mat":  # whose variables may differ in length
        carried += [name for name in source.names if name not in names and is_time_name(name)]
    is_empty, all_missing = True, names
    for chunk in source.chunks(names, carry=list(dict.fromkeys(carried)), rows=rows):
        if len(chunk.values[names[0]]):
            is_empty = False
            all_missing = [name for name in all_missing if np.isnan(chunk.values[name]).all()]
            yield chunk
    if is_empty:
        raise DataError(f"{source.path} has no samples. Give a file with at least one row.")
    for name in all_missing:
        tell(f"warning: every sample of {name!r} in {source.path} is missing")


def side_by_side(columns: Sequence[Column], chunk: Chunk) -> Array:
    """The columns as one array of shape (rows, numbers)."""
    return np.hstack([_flat(column.of(chunk)) for column in columns])


def headings(columns: Sequence[Column], chunk: Chunk) -> list[str]:
    """A name for each column of `side_by_side`."""
    widths = [(column, _flat(column.of(chunk)).shape[1]) for column in columns]
    return [f"{c}[{k}]" if width > 1 else str(c) for c, width in widths for k in range(width)]


def is_kind(path: Path | None, *suffixes: str) -> bool:
    """Whether there is a path, and it ends in one of these."""
    return path is not None and path.suffix.lower() in suffixes


def sampling_rate(options: Namespace, source: Source | None) -> int | None:
    """The rate for the output, which a WAV file must have."""
    rate: int | None = options.rate or (source.rate if source else None)
    if rate is None and is_kind(options.output, ".wav"):
        raise UsageError(f"{options.output} needs a sampling rate. Give one, as in --rate 44100.")
    return rate


def _flat(values: Array) -> Array:
    return values.reshape(len(values), -1)
