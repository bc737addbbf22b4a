"""Working out a table's columns, with their names and kinds, from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import median_low

from flowgraph.files.signals import table_dialects, table_header, vocabulary
from flowgraph.files.signals.options import BLANKS, NO_HEADER, ReadOptions
from flowgraph.files.signals.sources import MOST_COLUMNS
from flowgraph.files.signals.table_cells import is_word, reals, rises_evenly
from flowgraph.files.signals.table_delimiter import delimiter_of
from flowgraph.files.signals.table_header import Parts, column, is_dated, is_numeric, usual_width
from flowgraph.files.signals.table_sample import Sample
from flowgraph.files.signals.table_text import COMMENT, Record, fault, records
from flowgraph.model.errors import DataError

_COMMENT_SIGNS = "#%/! \t"


@dataclass(frozen=True)
class Heading:
    """What the top of a table says of one column."""

    name: str  # its number, counted from 1, if it has no other
    unit: str
    is_numeric: bool  # an empty column is, too
    is_blank: bool  # the header names other columns, and not this one


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a table."""

    delimiter: str
    decimal: str | None
    headings: list[Heading]
    header_line: int | None
    first_line: int  # the first below the header and its units
    first_rows: list[Record]  # those of the sample
    fewest_cells: int  # a row may leave out the columns after these
    key: int  # the first column that holds anything
    has_ordered_key: bool  # it holds numbers or dates, so that a word there is out of place
    is_indexed: bool  # it names each row, so that a row without it is only a gap
    aliases: dict[str, str]  # other names that find a column
    notes: list[str]  # guesses that the user should hear of


def layout_of(sample: Sample, path: Path, options: ReadOptions) -> Layout:
    """The layout of the table that begins with ``sample``."""
    options = table_dialects.with_stated_options(sample, options)
    delimiter = options.delimiter or delimiter_of(sample, path, options.decimal)
    lines = ((k, line) for k, line in sample.lines.items() if k > options.skip)
    everything = [
        row.without(options.missing_words) for row in records(lines, path, delimiter, strict=False)
    ]
    header, units, body = _parts(everything, sample.opening, path, delimiter, options)
    names = _names(header, body, path, delimiter, is_stated=bool(options.header))
    aliases = {}
    if names is None:
        header, units = None, []
        above = [row for row in everything if row.line < body[0].line]
        names = _commented_names(above if options.header is None else [], body, path, delimiter)
        aliases["%" + names[0]] = names[0]  # the sign may be part of the name, as in "% humidity"
    elif header and delimiter == "\t" and not options.delimiter:
        _refuse_shifted_names(header, names, body, path)
    headings = _headings(names, units, body)
    _refuse_repeated_names(headings, header, body, path)
    key = next((k for k in range(len(names)) if column(body, k)), 0)
    keys = column(body, key)
    return Layout(
        delimiter=delimiter,
        decimal=options.decimal,
        headings=headings,
        header_line=header.line if header else None,
        first_line=_first_line(header, units, body, everything),
        first_rows=body,
        fewest_cells=_fewest_cells(headings, body),
        key=key,
        has_ordered_key=headings[key].is_numeric or is_dated(keys),
        is_indexed=len(names) > 1 and (not headings[key].is_numeric or rises_evenly(reals(keys))),
        aliases=aliases | _units_as_names(headings),
        notes=[f"taking line {row.line} of {path} for units" for row in units],
    )


def _parts(
    everything: list[Record], opening: int, path: Path, delimiter: str, options: ReadOptions
) -> Parts:
    rows = [row for row in everything if not row.is_gap]
    if not rows:
        if start := options.header or (options.skip and options.skip + 1):
            raise DataError(f"{path} has no rows from line {start} on. Start further up.")
        raise DataError(f"{path} has no rows. Give a table of numbers.")
    if wide := next((row for row in rows if len(row.cells) > MOST_COLUMNS), None):
        raise fault(
            path, wide.line, f"it has over {MOST_COLUMNS:,} columns. Put time down the rows."
        )
    if options.header is None:
        if delimiter == BLANKS:
            width = usual_width(rows[len(rows) // 2 :])
            rows = [_with_spaced_names(row, width) for row in rows]
        parts = table_header.guessed_parts(rows, opening, path)
    elif options.header == NO_HEADER:
        parts = table_header.parts_without_header(rows)
    else:
        header = next((row for row in everything if row.line == options.header), None)
        if header is None or not header.text.strip():
            raise fault(path, options.header, "it has no names. Give --header the line that does.")
        header = header if header.cells else _uncommented(header, path, delimiter)
        parts = table_header.parts_below(header, [x for x in rows if x.line > header.line], opening)
    if not parts.body and len(rows) == 1 and len(rows[0].cells) > 1:
        raise DataError(f"{path} has no rows below its header. Give a table with some.")
    if not parts.body:
        raise fault(
            path,
            rows[-1].line,
            f"no column holds numbers: {rows[-1].text.strip()[:60]!r}. Give a table of plain "
            "numbers, and name what parts them with --delimiter if it is not a comma, semicolon, "
            "tab or space.",
        )
    return parts


def _width(body: list[Record]) -> int:
    """The number of columns, less those at the end that are empty in all rows."""
    width = usual_width(body)
    return max(row.filled for row in body if len(row.cells) == width) or width


def _names(
    header: Record | None, body: list[Record], path: Path, delimiter: str, *, is_stated: bool
) -> list[str] | None:
    """A name or a blank for each column, or None if there is no header but at most a title."""
    if header is None:
        return None
    width = _width(body)
    if delimiter == BLANKS:
        header = header._replace(cells=_words_as_names(header, width))
    names = [header.cells[0].lstrip("# ") or header.cells[0], *header.cells[1:]]
    if len(names) == width - 1 and _has_row_names(
        header, names, body, delimiter, is_stated=is_stated
    ):
        return ["", *names]
    if len(names) == width - 1 and delimiter == BLANKS and _has_date_and_time(body):
        return [names[0], "", *names[1:]]
    is_comment = header.text.startswith(("#", "%")) and header.filled != width
    if not is_stated and (header.filled == 1 < width or (is_comment and delimiter == BLANKS)):
        return None
    if delimiter == BLANKS and len(names) > width and not vocabulary.is_remarks_name(names[-1]):
        raise fault(
            path,
            header.line,
            f"it has {len(names)} words for {width} columns. Put quotes around each name that "
            f"holds a space, or give --skip {body[0].line - 1} to number the columns.",
        )
    return names[: max(header.filled, min(width, len(names)))]


def _with_spaced_names(row: Record, width: int) -> Record:
    """A header such as ``Time   Channel 1`` holds no number, once its wide gaps part the names."""
    if len(row.cells) <= width:
        return row
    names = _words_as_names(row, width)
    return row._replace(cells=names) if len(names) == width and all(map(is_word, names)) else row


def _words_as_names(row: Record, width: int) -> list[str]:
    """Where blanks part the cells, a name such as ``Time (s)`` may hold one too."""
    text = row.text.strip().lstrip(_COMMENT_SIGNS) if row.text.strip("# ") else ""
    with_units = re.findall(r"[^\s(\[]+(?:\s?(?:\([^)]*\)|\[[^\]]*\]))?|\S+", text)
    is_unquoted = '"' not in text
    for names in (re.split(r"\s{2,}|\t", text), with_units):
        if is_unquoted and len(names) == width != len(row.cells):
            return names
    has_units = is_unquoted and len(with_units) < len(row.cells) == width
    return with_units if has_units else row.cells


def _has_date_and_time(body: list[Record]) -> bool:
    """Whether the rows begin as ``2024-05-06 10:00``, which has one name and falls into two cells."""
    return is_dated(column(body, 0)) and all(":" in cell for cell in column(body, 1))


def _has_row_names(
    header: Record, names: list[str], body: list[Record], delimiter: str, *, is_stated: bool
) -> bool:
    """Whether a header is one short because the rows begin with their names, as R writes them."""
    if is_stated or all(row.text.lstrip().startswith('"') for row in body):
        return is_stated or not any(row.text.count('"') == 2 * len(row.cells) for row in body)
    if delimiter == BLANKS and _is_printed_frame(header, body):
        return True
    is_named = vocabulary.is_clock_name(names[0]) or vocabulary.is_counter_name(names[0])
    if delimiter == "," or len(names) == 1 or is_named:  # a decimal comma, a title, a stray cell
        return False
    keys = column(body, 0)
    is_counted = any(table_header.counts_from(first, keys) for first in (0, 1))
    return is_counted or (len(set(keys)) == len(body) and all(map(is_word, keys)))


def _is_printed_frame(header: Record, body: list[Record]) -> bool:
    """As pandas and R print: blanks above the names of the rows, and a straight right edge."""
    indent = len(header.text) - len(header.text.lstrip(" "))
    return all(
        row.text.find(row.cells[0]) + len(row.cells[0]) < indent
        and len(row.text.rstrip()) == len(header.text.rstrip())
        for row in body
    )


def _uncommented(comment: Record, path: Path, delimiter: str) -> Record:
    text = comment.text.lstrip(_COMMENT_SIGNS)
    rows = records([(comment.line, text)], path, delimiter, strict=False)
    return next((row for row in rows if row.cells), Record(comment.line, [""], text))


def _commented_names(
    above: list[Record], body: list[Record], path: Path, delimiter: str
) -> list[str]:
    """The names in the last comment, where `numpy.savetxt` puts them, or else blanks."""
    width = _width(body)
    for comment in [row for row in above if COMMENT.match(row.text)][-1:]:
        between = delimiter if delimiter in comment.text and width > 1 else BLANKS
        row = _uncommented(comment, path, between)
        names = _words_as_names(row, width) if between == BLANKS and width > 1 else row.cells
        if len(names) == len(set(names)) == width and all(map(is_word, names)):
            return names
    return [""] * width


def _headings(names: list[str], units: list[Record], body: list[Record]) -> list[Heading]:
    names = [" ".join(name.split()) for name in names]
    for k, name in enumerate(names):  # each channel may bring its own clock
        if vocabulary.is_always_clock(name) and name in names[:k]:
            names[k] = f"{name}_{k + 1}"
    cells = units[0].cells if units else []
    return [
        Heading(
            name=name or str(k + 1),
            unit=cells[k].strip() if k < len(cells) else "",
            is_numeric=is_numeric(column(body, k)),
            is_blank=any(names) and not name,
        )
        for k, name in enumerate(names)
    ]


def _first_line(
    header: Record | None, units: list[Record], body: list[Record], everything: list[Record]
) -> int:
    """Empty rows below the header count, since they may be missing observations."""
    if header is None:
        return body[0].line
    above = [row for row in everything if row.line < body[0].line and not row.is_gap]
    return max(row.next_line for row in [header, *units, *above])


def _fewest_cells(headings: list[Heading], body: list[Record]) -> int:
    """Rows may leave out the last columns if half of them do, unless those hold numbers."""
    numeric = [k + 1 for k, each in enumerate(headings) if each.is_numeric and column(body, k)]
    return min(len(headings), max([median_low(len(row.cells) for row in body), *numeric]))


def _units_as_names(headings: list[Heading]) -> dict[str, str]:
    """A row such as ``Second,Volt`` could be names as well as units, so either finds a column."""
    counts = Counter(each.unit for each in headings)
    return {each.unit: each.name for each in headings if each.unit and counts[each.unit] == 1}


def _refuse_shifted_names(header: Record, names: list[str], body: list[Record], path: Path) -> None:
    """Tabs that only align the names would put each above the wrong column."""
    has_values = [bool(column(body, k)) for k in range(len(names))]
    unnamed = [k for k, name in enumerate(names) if k and not name.strip() and has_values[k]]
    if unnamed and any(name.strip() and not has_values[k] for k, name in enumerate(names)):
        raise fault(
            path,
            header.line,
            f"column {unnamed[0] + 1} has values and no name, and another a name and no values. "
            "Give --delimiter space if several tabs count as one, or --delimiter tab if not.",
        )


def _refuse_repeated_names(
    headings: list[Heading], header: Record | None, body: list[Record], path: Path
) -> None:
    name, count = Counter(each.name for each in headings).most_common(1)[0]
    if count > 1:
        raise fault(
            path,
            (header or body[0]).line,
            f"{count} columns are named {name!r}. Give each its own name, "
            f"or --skip {body[0].line - 1} to number the columns.",
        )
