"""Tables of text, read as people save them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import dropwhile
from pathlib import Path

import numpy as np

from flowgraph.files.signals import table_sample, vocabulary
from flowgraph.files.signals.options import ReadOptions
from flowgraph.files.signals.sources import Cell, Chunk, Profile, Source
from flowgraph.files.signals.table_cells import is_missing, is_word, marks, number
from flowgraph.files.signals.table_dialects import joined_segments
from flowgraph.files.signals.table_header import is_numeric, mend_for
from flowgraph.files.signals.table_layout import layout_of
from flowgraph.files.signals.table_text import Record, TextFile, fault, records
from flowgraph.files.signals.workbooks import Sheet
from flowgraph.model.errors import DataError, counted
from flowgraph.model.tokens import Array

CHUNK_SIZE = 2_000_000
_NOT_PLAIN = re.compile(r"[^0-9eE+\-., ]")
# Spares most rows a closer look at their first cell. Numbers and dates can hold an E or a T.
_LETTER_OR_RANGE = re.compile(r"[^\W\d_eET]|^\d{4} ?[-\u2013] ?\d+$")
_LATE_CELLS = 20  # enough to tell what a column holds that is empty at the top


class Table(Source):
    """A table of text, or a sheet. Its first lines fix the layout, and every row is held to that."""

    def __init__(self, path: Path, text: TextFile | Sheet, options: ReadOptions) -> None:
        self.path, self._text, self._options = path, text, options
        above = options.header - 1 if options.header else options.skip
        sample = table_sample.sample_of(self._lines(), above)
        self._layout = layout = layout_of(sample, path, options)
        labels = [each.name for each in layout.headings if not each.is_numeric]
        super().__init__(path, [each.name for each in layout.headings], labels)
        self._aliases, self.notes = layout.aliases, layout.notes
        row = layout.first_rows[0]
        self._check_width(row)
        if not self.names:
            cell = next((x for x in row.cells if vocabulary.is_quantity(x)), row.text)
            raise fault(
                path,
                row.line,
                f"no column holds numbers: {cell.strip()[:60]!r}. Give plain numbers, without "
                "units, and name what parts them with --delimiter if it is unusual.",
            )

    def profiles(self) -> list[Profile]:
        """A column that is empty in the first lines is looked for in all the others."""
        return self._profiles

    @cached_property
    def _profiles(self) -> list[Profile]:
        layout = self._layout
        cells = [_cells(layout.first_rows, k) for k in range(len(layout.headings))]
        empty = [k for k, found in enumerate(cells) if not found]
        for row in self._rows() if empty else ():
            for k in empty:
                if len(cells[k]) < _LATE_CELLS and k < len(row.cells) and row.cells[k]:
                    cells[k] += _cells([row.without(self._options.missing_words)], k)
        return [
            Profile(
                name=each.name,
                unit=each.unit,
                is_numeric=each.is_numeric and is_numeric([cell.text for cell in found]),
                is_blank=each.is_blank,
                is_empty=not found,
                cells=found,
            )
            for each, found in zip(layout.headings, cells, strict=True)
        ]

    def _lines(self) -> Iterator[tuple[int, str]]:
        return joined_segments(self._text.lines(), self.path)

    def _rows(self) -> Iterator[Record]:
        """The rows of data. Each has a cell for every column that the layout requires."""
        layout, gap = self._layout, None
        width = len(layout.headings)
        lines = dropwhile(lambda line: line[0] < layout.first_line, self._lines())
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
                    self._check_width(row)
                self._check_key(row)
                yield row

    def _check_width(self, row: Record) -> None:
        layout, width = self._layout, len(self._columns)
        if len(row.cells) >= layout.fewest_cells and row.filled <= width:
            return
        mend = self._other_header(row)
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

    def _other_header(self, row: Record) -> str:
        """A sentence on how to overrule the header, if this row casts doubt on it."""
        rows = self._layout.first_rows[:-1]
        names = (x for x in rows if x.filled > 1 and not any(map(marks, x.cells)))
        line = next((x.line for x in names if x.line >= row.line), None)
        if line is None or row.line not in (line, rows[0].line):
            return ""
        return f" If the table only begins in line {line}, give --header {line}."

    def _check_key(self, row: Record) -> None:
        """Refuse a row that is named as a total or a remark, whichever columns are read."""
        layout = self._layout
        key = row.cells[layout.key].strip() if layout.key < len(row.cells) else ""
        if key[-1:].isdigit() and not _LETTER_OR_RANGE.search(key):
            return
        name = key or next((cell for cell in row.cells if cell.strip()), "")
        is_out_of_place = layout.has_ordered_key and is_word(key) and not self._is_marked(key)
        if is_out_of_place and not re.search(r"\d", key) and not vocabulary.is_summary(key):
            wanted = "a number" if layout.headings[layout.key].is_numeric else "a date"
            raise self._not_a_number(row, layout.key, wanted)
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
            _form(cell.text) for cell in _cells(self._layout.first_rows, self._layout.key)
        )

    def _is_marked(self, cell: str) -> bool:
        return cell.strip().lower() in self._options.missing_words

    def _unless_comment(self, row: Record) -> Record:
        """Among rows that are named by words, ``% growth,2.5`` is one more. A comment has no cells."""
        if row.cells or self._layout.has_ordered_key:
            return row
        cells = row.text.strip("\r\n").split(self._layout.delimiter)
        if len(cells) != len(self._columns) or not any(map(marks, cells)):
            return row
        if row.text.startswith("% ") and self._layout.delimiter != " " and '"' not in row.text:
            return row._replace(cells=cells)
        raise fault(
            self.path,
            row.line,
            "it could be a comment or a row. Delete it, or put its first cell in quotes.",
        )

    def _not_a_number(self, row: Record, k: int, wanted: str = "a number") -> DataError:
        cell = row.cells[k].strip()
        return fault(
            self.path,
            row.line,
            f"{cell[:40]!r} in column {self._layout.headings[k].name!r} is not {wanted}: "
            f"{mend_for(cell)}{self._other_header(row)}",
        )

    @cached_property
    def _mark(self) -> tuple[str | None, bool]:
        """The decimal mark, and whether it is so sure that the other one must group thousands."""
        if self._layout.decimal:
            return self._layout.decimal, True
        if isinstance(self._text, Sheet):  # its numbers have points, whatever its text has
            return ".", False
        usual = None if self._layout.delimiter == ";" else "."
        numeric = [self._columns[name] for name in self.names]
        seen: Counter[str] = Counter()
        has_comma, size = False, 0
        for row in self._rows():
            cells = [row.cells[k] for k in numeric if k < len(row.cells)]
            cells = [cell for cell in cells if "." in cell or "," in cell]
            seen.update(found for cell in cells if len(found := marks(cell)) == 1)
            has_comma = has_comma or any("," in cell for cell in cells)
            size += len(row.text)
            if size > table_sample.SAMPLE_SIZE and (seen or (usual and not has_comma)):
                break
        return (seen.most_common(1)[0][0], len(seen) == 1) if seen else (usual, False)

    def _numbers(self, rows: list[Record], k: int) -> Array:
        """The values of a column, with NaN for every kind of missing one."""
        if short := next((row for row in rows if len(row.cells) <= k), None):
            name = self._layout.headings[k].name
            raise fault(self.path, short.line, f"it has no cell for {name!r}. Read another column.")
        cells = [row.cells[k] for row in rows]
        if self._options.missing_words:
            cells = ["" if self._is_marked(cell) else cell for cell in cells]
        values = self._parsed(cells, rows, k)
        if self._options.missing:
            values[np.isin(values, self._options.missing_numbers(self._mark[0] or "."))] = np.nan
        return values

    def _parsed(self, cells: list[str], rows: list[Record], k: int) -> Array:
        joined = "".join(cells)
        mark, sure = self._mark if "." in joined or "," in joined else (".", True)
        other = "." if mark == "," else ","
        if mark and (sure or mark == ".") and other not in joined and not _NOT_PLAIN.search(joined):
            try:
                plain = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
            except ValueError:
                pass  # the loop below finds the line
            else:
                if not np.isinf(plain).any():
                    return plain
        values = []
        for row, cell in zip(rows, cells, strict=True):
            doubtful = not sure and ("," in cell or (mark != "." and "." in cell))
            if doubtful and len(marks(cell)) == 2:
                raise fault(
                    self.path,
                    row.line,
                    f"in {cell.strip()[:40]!r}, the mark could set off decimals or thousands. "
                    "Name the decimal mark with --decimal , or --decimal .",
                )
            if (value := number(cell, mark or ".")) is None:
                if marks(cell) == other:
                    raise fault(
                        self.path,
                        row.line,
                        f"{cell.strip()[:40]!r} does not fit the table's decimal mark, {mark!r}. "
                        "Use one mark throughout, or name it with --decimal.",
                    )
                raise self._not_a_number(row, k, "in range" if marks(cell) else "a number")
            values.append(value)
        return np.array(values)

    def _chunks(self, names: dict[str, str], labels: list[str], rows: int) -> Iterator[Chunk]:
        def chunk(block: list[Record], done: float) -> Chunk:
            at = self._columns
            return Chunk(
                {name: self._numbers(block, at[own]) for name, own in names.items()},
                {name: [_text(row, at[name]) for row in block] for name in labels},
                done,
            )

        block: list[Record] = []
        size = 0
        for row in self._rows():
            if len(block) == rows or size > CHUNK_SIZE:
                yield chunk(block, self._text.done)
                block, size = [], 0
            block.append(row)
            size += len(row.cells) + sum(map(len, row.cells))
        if block:
            yield chunk(block, 1.0)


def _is_tight_comment(row: Record, width: int) -> bool:
    """Such as ``%paused``, with no space after its sign. ``#DIV/0!`` is a cell."""
    sign = row.text[:1]
    return sign == "%" or (sign == "#" and len(row.cells) < width)


def _text(row: Record, k: int) -> str:
    return row.cells[k].strip() if k < len(row.cells) else ""


def _form(cell: str) -> str:
    """A cell with one letter for each word and one digit for each number."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", cell.strip()))


def _cells(rows: list[Record], k: int) -> list[Cell]:
    """The cells of a column that are not missing."""
    return [Cell(row.line, text) for row in rows if not is_missing(text := _text(row, k))]
