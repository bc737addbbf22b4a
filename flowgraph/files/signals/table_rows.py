"""The rows of a table, each held to the layout that its first lines have fixed."""

from __future__ import annotations

import bisect
import re
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from itertools import compress, count
from pathlib import Path
from typing import NamedTuple

from flowgraph.files.signals import vocabulary
from flowgraph.files.signals.options import ReadOptions
from flowgraph.files.signals.sources import Cell
from flowgraph.files.signals.table_cells import forms, is_missing, is_word, marks
from flowgraph.files.signals.table_dialects import joined_segments
from flowgraph.files.signals.table_header import mend_for
from flowgraph.files.signals.table_layout import Layout
from flowgraph.files.signals.table_text import (
    Batch,
    Record,
    TextFile,
    fault,
    numbered,
    records,
    regular_cells,
)
from flowgraph.files.signals.workbooks import Sheet
from flowgraph.model.caching import cached_property
from flowgraph.model.errors import DataError, counted

# Spares most rows a closer look at their first cell. Numbers and dates can hold an E or a T.
_LETTER_OR_RANGE = re.compile(r"[^\W\d_eET]|^\d{4} ?[-\u2013] ?\d+$")


class Columns(NamedTuple):
    """Some consecutive rows: the line of each, and the cells of the columns that were asked for."""

    lines: list[int]
    cells: dict[int, list[str]]


class Rows:
    """The rows of data below the header. Each pass over them reads the file anew."""

    def __init__(
        self, path: Path, text: TextFile | Sheet, layout: Layout, options: ReadOptions
    ) -> None:
        self.path, self._text, self._layout, self._options = path, text, layout, options

    def __iter__(self) -> Iterator[Record]:
        return self._checked(numbered(self._of_data(self._text.batches())))

    def columns(
        self, required: Collection[int], optional: Collection[int], rows: int
    ) -> Iterator[Columns]:
        """The rows by column, up to about ``rows`` at a time. An ``optional`` cell may be absent.

        A batch of regular lines is split all at once, and any other is gone through row by row.
        """
        batches, waiting = self._of_data(self._text.batches(rows)), deque[tuple[int, str]]()

        def irregular_lines() -> Iterator[tuple[int, str]]:
            """Those that wait, and then as many more as their last row needs."""
            while waiting or (more := next(batches, None)):
                if waiting:
                    yield waiting.popleft()
                elif more:
                    waiting.extend(numbered([more]))

        checked, wanted = self._checked(irregular_lines()), {*required, *optional}
        for batch in batches:
            if (regular := self._regular(batch)) is not None:
                width = len(self._layout.headings)
                yield Columns(list(batch.numbers), {k: regular[k::width] for k in wanted})
                continue
            waiting.extend(numbered([batch]))
            while waiting and (row := next(checked, None)):
                self._check_required(row, required)
                yield Columns([row.line], {k: row.cells[k : k + 1] or [""] for k in wanted})

    def _of_data(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """From the first line of data on."""
        for batch in joined_segments(batches, self.path):
            above = bisect.bisect_left(batch.numbers, self._layout.first_line)
            if above < len(batch.lines):
                yield Batch(batch.numbers[above:], batch.lines[above:])

    def _regular(self, batch: Batch) -> list[str] | None:
        """The cells of a batch, row after row, if every line is a row of the full width."""
        layout, width = self._layout, len(self._layout.headings)
        cells = regular_cells(batch.lines, layout.delimiter, width)
        if cells is None:
            return None
        key_forms = forms(cells[layout.key :: width], "9")  # nines make any range a span of years
        if suspect := set(filter(self._may_be_refused, set(key_forms))):
            for k in compress(count(), map(suspect.__contains__, key_forms)):
                row = Record(batch.numbers[k], cells[k * width : (k + 1) * width], batch.lines[k])
                if row.is_gap:
                    return None
                self._check_key(row)
        return cells

    def _may_be_refused(self, key: str) -> bool:
        """Whether `_check_key` has to see the row that has this key."""
        is_out_of_place = self._layout.has_ordered_key and (
            not re.search(r"\d", key) or vocabulary.is_remark(key)
        )
        return not key.strip() or is_out_of_place or vocabulary.is_summary(key)

    def _check_required(self, row: Record, required: Collection[int]) -> None:
        for k in required:
            if len(row.cells) <= k:
                name = self._layout.headings[k].name
                raise fault(
                    self.path, row.line, f"it has no cell for {name!r}. Read another column."
                )

    def _checked(self, lines: Iterable[tuple[int, str]]) -> Iterator[Record]:
        """The rows among these lines. Each has a cell for every column that the layout requires."""
        layout, gap = self._layout, None
        width = len(layout.headings)
        for row in map(self._unless_comment, records(lines, self.path, layout.delimiter)):
            if not row.cells and row.text.strip():
                continue
            if layout.has_ordered_key and _is_tight_comment(row, width):
                continue
            if row.is_gap:
                if width == 1 or (len(row.cells) >= width and not layout.is_indexed):
                    gap = gap or row.line
            elif gap:
                raise fault(
                    self.path,
                    gap,
                    "an empty row could be a missing observation or only a gap. "
                    "Write NA in it, or delete it.",
                )
            else:
                if len(row.cells) != width:
                    self.check_width(row)
                self._check_key(row)
                yield row

    def check_width(self, row: Record) -> None:
        """Refuse a row with too few cells, or too many."""
        layout, width = self._layout, len(self._layout.headings)
        if len(row.cells) >= layout.fewest_cells and row.filled <= width:
            return
        mend = self._other_header(row.line)
        if not mend and layout.header_line and row.line == layout.first_rows[0].line:
            mend = f" If line {layout.header_line} is a title, give --skip {row.line - 1}."
        if layout.delimiter == "\t" and len(row.text.split()) == width:
            mend = " If several tabs count as one, give --delimiter space."
        raise fault(
            self.path,
            row.line,
            f"it has {counted(len(row.cells), 'cell')}, but the table has "
            f"{counted(width, 'column')}. Give each column one cell, with quotes around any that "
            f"holds {layout.delimiter!r}, or start a remark with '# '.{mend}",
        )

    def _other_header(self, faulty: int) -> str:
        """A sentence on how to overrule the header, if a fault in this line casts doubt on it."""
        rows = self._layout.first_rows[:-1]
        names = (x for x in rows if x.filled > 1 and not any(map(marks, x.cells)))
        line = next((x.line for x in names if x.line >= faulty), None)
        if line is None or faulty not in (line, rows[0].line):
            return ""
        return f" If the table only begins in line {line}, give --header {line}."

    def _check_key(self, row: Record) -> None:
        """Refuse a row that is named as a total or a remark, whichever columns are read."""
        layout = self._layout
        key = row.cells[layout.key].strip() if layout.key < len(row.cells) else ""
        if key[-1:].isdigit() and not _LETTER_OR_RANGE.search(key):
            return
        name = key or next((cell for cell in row.cells if cell.strip()), "")
        is_out_of_place = layout.has_ordered_key and is_word(key) and not self.is_marked(key)
        if is_out_of_place and not re.search(r"\d", key) and not vocabulary.is_summary(key):
            wanted = "a number" if layout.headings[layout.key].is_numeric else "a date"
            raise self.not_a_number(Cell(row.line, key), layout.key, wanted)
        is_remark = is_out_of_place and vocabulary.is_remark(key) and not self._is_like_most(key)
        if vocabulary.is_summary(name) or is_remark:
            raise fault(
                self.path,
                row.line,
                f"{name.strip()[:40]!r} looks like a summary of the other rows, or a remark. "
                "Delete the row, or rename it.",
            )

    def _is_like_most(self, key: str) -> bool:
        """Whether most rows are named in this form: ``2020-21`` is no total among fiscal years."""
        return 2 * self._key_forms[_form(key)] > self._key_forms.total()

    @cached_property
    def _key_forms(self) -> Counter[str]:
        return Counter(
            _form(cell.text) for cell in filled_cells(self._layout.first_rows, self._layout.key)
        )

    def is_marked(self, cell: str) -> bool:
        """Whether a cell is one of the user's own words for a missing value."""
        return cell.strip().lower() in self._options.missing_words

    def _unless_comment(self, row: Record) -> Record:
        """Among rows that are named by words, ``% growth,2.5`` is one more. A comment has no cells."""
        if row.cells or self._layout.has_ordered_key:
            return row
        cells = row.text.strip("\r\n").split(self._layout.delimiter)
        if len(cells) != len(self._layout.headings) or not any(map(marks, cells)):
            return row
        if row.text.startswith("% ") and self._layout.delimiter != " " and '"' not in row.text:
            return row._replace(cells=cells)
        raise fault(
            self.path,
            row.line,
            "it could be a comment or a row. Delete it, or put its first cell in quotes.",
        )

    def not_a_number(self, cell: Cell, k: int, wanted: str = "a number") -> DataError:
        """The error for a cell of column ``k``."""
        text = cell.text.strip()
        return fault(
            self.path,
            cell.line,
            f"{text[:40]!r} in column {self._layout.headings[k].name!r} is not {wanted}: "
            f"{mend_for(text)}{self._other_header(cell.line)}",
        )


def _is_tight_comment(row: Record, width: int) -> bool:
    """Such as ``%paused``, with no space after its sign. ``#DIV/0!`` is a cell."""
    sign = row.text[:1]
    return sign == "%" or (sign == "#" and len(row.cells) < width)


def _text(row: Record, k: int) -> str:
    return row.cells[k].strip() if k < len(row.cells) else ""


def _form(cell: str) -> str:
    """A cell with one letter for each word and one digit for each number."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell.strip()))


def filled_cells(rows: list[Record], k: int) -> list[Cell]:
    """The cells of a column that are not missing."""
    return [Cell(row.line, text) for row in rows if not is_missing(text := _text(row, k))]
