"""Tables of text, read as people save them."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from flowgraph.files.signals import table_sample, vocabulary
from flowgraph.files.signals.options import ReadOptions
from flowgraph.files.signals.sources import Cell, Chunk, Profile, Source
from flowgraph.files.signals.table_cells import marks, number
from flowgraph.files.signals.table_dialects import joined_segments
from flowgraph.files.signals.table_header import is_numeric
from flowgraph.files.signals.table_layout import layout_of
from flowgraph.files.signals.table_rows import Columns, Rows, filled_cells
from flowgraph.files.signals.table_text import TextFile, fault, numbered
from flowgraph.files.signals.workbooks import Sheet
from flowgraph.model.caching import cached_property
from flowgraph.model.tokens import Array

CHUNK_SIZE = 2_000_000
_USUAL_GAPS = dict.fromkeys(["", "NA", "NaN", "N/A", "#N/A", "null", "NULL"], "nan")
_NOT_PLAIN = re.compile(r"[^0-9eE+\-., ]")
_LATE_CELLS = 20  # enough to tell what a column holds that is empty at the top


class Table(Source):
    """A table of text, or a sheet. Its first lines fix the layout, and every row is held to that."""

    def __init__(self, path: Path, text: TextFile | Sheet, options: ReadOptions) -> None:
        self.path, self._text, self._options = path, text, options
        above = options.header - 1 if options.header else options.skip
        sample = table_sample.sample_of(numbered(joined_segments(text.batches(), path)), above)
        self._layout = layout = layout_of(sample, path, options)
        self._rows = Rows(path, text, layout, options)
        labels = [each.name for each in layout.headings if not each.is_numeric]
        super().__init__(path, [each.name for each in layout.headings], labels)
        self._aliases, self.notes = layout.aliases, layout.notes
        row = layout.first_rows[0]
        self._rows.check_width(row)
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
        cells = [filled_cells(layout.first_rows, k) for k in range(len(layout.headings))]
        empty = [k for k, found in enumerate(cells) if not found]
        for row in self._rows if empty else ():
            for k in empty:
                if len(cells[k]) < _LATE_CELLS and k < len(row.cells) and row.cells[k]:
                    cells[k] += filled_cells([row.without(self._options.missing_words)], k)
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
        for row in self._rows:
            cells = [row.cells[k] for k in numeric if k < len(row.cells)]
            cells = [cell for cell in cells if "." in cell or "," in cell]
            seen.update(found for cell in cells if len(found := marks(cell)) == 1)
            has_comma = has_comma or any("," in cell for cell in cells)
            size += len(row.text)
            if size > table_sample.SAMPLE_SIZE and (seen or (usual and not has_comma)):
                break
        return (seen.most_common(1)[0][0], len(seen) == 1) if seen else (usual, False)

    def _numbers(self, block: Columns, k: int) -> Array:
        """The values of a column, with NaN for every kind of missing one."""
        cells = block.cells[k]
        if self._options.missing_words:
            cells = ["" if self._rows.is_marked(cell) else cell for cell in cells]
        values = self._parsed(cells, block.lines, k)
        if self._options.missing:
            values[np.isin(values, self._options.missing_numbers(self._mark[0] or "."))] = np.nan
        return values

    def _parsed(self, cells: list[str], lines: list[int], k: int) -> Array:
        spelt = list(map(_USUAL_GAPS.get, cells, cells))
        joined = "".join(spelt).replace("nan", "")
        mark, sure = self._mark if "." in joined or "," in joined else (".", True)
        other = "." if mark == "," else ","
        if mark and (sure or mark == ".") and other not in joined and not _NOT_PLAIN.search(joined):
            if mark == ",":
                spelt = [cell.replace(",", ".") for cell in spelt]
            try:
                plain = np.fromiter(map(float, spelt), float, len(spelt))
            except ValueError:
                pass  # the loop below finds the line
            else:
                if not np.isinf(plain).any():
                    return plain
        values = []
        for line, cell in zip(lines, cells, strict=True):
            doubtful = not sure and ("," in cell or (mark != "." and "." in cell))
            if doubtful and len(marks(cell)) == 2:
                raise fault(
                    self.path,
                    line,
                    f"in {cell.strip()[:40]!r}, the mark could set off decimals or thousands. "
                    "Name the decimal mark with --decimal , or --decimal .",
                )
            if (value := number(cell, mark or ".")) is None:
                if marks(cell) == other:
                    raise fault(
                        self.path,
                        line,
                        f"{cell.strip()[:40]!r} does not fit the table's decimal mark, {mark!r}. "
                        "Use one mark throughout, or name it with --decimal.",
                    )
                raise self._rows.not_a_number(
                    Cell(line, cell), k, "in range" if marks(cell) else "a number"
                )
            values.append(value)
        return np.array(values)

    def _chunks(self, names: dict[str, str], labels: list[str], rows: int) -> Iterator[Chunk]:
        at = self._columns
        parts = self._rows.columns([at[x] for x in names.values()], [at[x] for x in labels], rows)
        for block, is_last in _regrouped(parts, rows):
            yield Chunk(
                {name: self._numbers(block, at[own]) for name, own in names.items()},
                {name: list(map(str.strip, block.cells[at[name]])) for name in labels},
                1.0 if is_last else self._text.done,
            )


def _regrouped(parts: Iterable[Columns], rows: int) -> Iterator[tuple[Columns, bool]]:
    """Blocks of ``rows`` rows, or of fewer if those are long, and whether each is the last."""
    block, size = Columns([], defaultdict(list)), 0
    for part in parts:
        start = 0
        while start < len(part.lines):
            if len(block.lines) == rows or size > CHUNK_SIZE:
                yield block, False
                block, size = Columns([], defaultdict(list)), 0
            taken = slice(start, start + rows - len(block.lines))
            block.lines.extend(part.lines[taken])
            for k, cells in part.cells.items():
                block.cells[k] += (more := cells[taken])
                size += len(more) + len("".join(more))
            start = taken.stop
    if block.lines:
        yield block, True
