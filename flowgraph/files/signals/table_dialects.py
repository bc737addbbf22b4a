"""Tables that say how they are laid out: those of Excel, LabVIEW and Campbell Scientific."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

from flowgraph.files.signals.options import ReadOptions
from flowgraph.files.signals.table_sample import Sample
from flowgraph.files.signals.table_text import Batch, fault, numbered

_LABVIEW = "LabVIEW Measurement"
_LABVIEW_NAMES = re.compile(r"X_Value([\t,])")
_LABVIEW_DECIMAL = re.compile(r"Decimal_Separator[\t,]([.,])")


def with_stated_options(sample: Sample, options: ReadOptions) -> ReadOptions:
    """The user's options, filled up with what the file states."""
    stated = _stated(sample.lines)
    return replace(
        options,
        delimiter=options.delimiter or stated.delimiter,
        decimal=options.decimal or stated.decimal,
        header=stated.header if options.header is None else options.header,
        skip=0 if options.header else options.skip or stated.skip,
    )


def _stated(lines: dict[int, str]) -> ReadOptions:
    top = lines.get(1, "")
    if separator := re.match(r'"?sep=([^"\r\n])"?[,;\s]*$', top, re.IGNORECASE):
        return ReadOptions(delimiter=separator[1], skip=1)
    if re.match(r'"?TOA5"?,', top):  # names, units and statistics follow in a line each
        return ReadOptions(delimiter=",", header=2)
    if top.startswith(_LABVIEW):
        mark = _LABVIEW_DECIMAL.search("".join(lines.values()))
        for count, line in lines.items():
            if names := _LABVIEW_NAMES.match(line):
                decimal = mark[1] if mark else None
                return ReadOptions(delimiter=names[1], header=count, decimal=decimal)
    return ReadOptions()


def joined_segments(batches: Iterable[Batch], path: Path) -> Iterator[Batch]:
    """The lines, less the header that LabVIEW repeats before each later segment of a recording."""
    rest = iter(batches)
    top = list(islice(rest, 1))
    if top and "".join(top[0].lines[:1]).startswith(_LABVIEW):
        kept = _labview_lines(numbered(chain(top, rest)), path)
        return (Batch([count], [line]) for count, line in kept)
    return chain(top, rest)


def _labview_lines(lines: Iterable[tuple[int, str]], path: Path) -> Iterator[tuple[int, str]]:
    names, is_in_header = None, False
    for count, line in lines:
        if names is None:
            if _LABVIEW_NAMES.match(line):
                names = line
            yield count, line
        elif _LABVIEW_NAMES.match(line):
            if line != names:
                raise fault(path, count, "this segment has other channels. Save it on its own.")
            is_in_header = False
        elif is_in_header or line.startswith("Channels"):
            is_in_header = True
        elif line.strip("\t,\r\n"):
            yield count, line
