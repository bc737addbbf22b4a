"""Tables of text, read as people save them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from flowgraph.files.signals.sources import Chunk, Source
from flowgraph.files.signals.table_cells import is_word, marks, number
from flowgraph.files.signals.table_layout import is_explicit, layout_of
from flowgraph.files.signals.table_text import Record, encoding_of, fault, lines_of, records
from flowgraph.model.errors import DataError, counted, one_of
from flowgraph.model.tokens import Array

SAMPLE_LINES, SAMPLE_SIZE, CHUNK_SIZE = 1_000, 200_000, 2_000_000
_SUMMARY = re.compile(r"\s*((grand |sub)?totals?|sum|average|mean):?\s*", re.IGNORECASE)
_NOT_PLAIN = re.compile(r"[^0-9eE+\-., ]")


class Table(Source):
    """A CSV, TSV or TXT file. Its first lines fix the layout, and every row is held to that."""

    def __init__(self, path: Path, decimal: str | None, encoding: str | None) -> None:
        self._decimal = None if decimal is None else one_of("--decimal", decimal, (".", ","))
        self._encoding = encoding_of(path, encoding)
        sample, size = [], 0
        with path.open("rb") as file:
            for line in islice(lines_of(file, path, self._encoding), SAMPLE_LINES):
                sample.append(line)
                if (size := size + len(line)) > SAMPLE_SIZE and len(sample) >= 5:
                    break
        self._layout = layout = layout_of(sample, path, decimal)
        kinds = zip(layout.columns, layout.numeric, strict=True)
        super().__init__(path, layout.columns, [name for name, numeric in kinds if not numeric])
        if not self.names:
            with path.open("rb") as file:
                row = next(self._rows(file), Record(layout.first, [], ""))
            raise fault(
                path,
                row.line,
                f"no column holds numbers: {row.text.strip()[:60]!r}. Give plain numbers, without "
                "units, and with commas, semicolons or tabs between them.",
            )

    def _rows(self, file: IO[bytes]) -> Iterator[Record]:
        """The rows of data, each as wide as the table."""
        layout, gap = self._layout, None
        width = len(layout.columns)
        lines = lines_of(file, self.path, self._encoding)
        for row in records(lines, self.path, layout.delimiter, layout.first):
            cells = row.cells
            if not cells and row.text.strip():
                self._check_comment(row)
                continue
            if not "".join(cells).strip() and not is_explicit(row):
                if width == 1 or (len(cells) >= width and not layout.indexed):
                    gap = gap or row.line
                continue
            if gap:
                raise fault(
                    self.path,
                    gap,
                    "an empty row could be a missing observation or only a gap. "
                    "Write NA in it, or delete it.",
                )
            if len(cells) != width and (len(cells) < width or "".join(cells[width:]).strip()):
                raise fault(
                    self.path,
                    row.line,
                    f"it has {counted(len(cells), 'cell')}, but the table has "
                    f"{counted(width, 'column')}. Give each column one cell, with quotes around "
                    f"any that holds {layout.delimiter!r}, or start a remark with '# '.",
                )
            key = cells[0]
            if layout.counted and not key[-1:].isdigit() and _is_remark(key):
                raise self._not_a_number(row, 0, "a number" if layout.numeric[0] else "a date")
            if _SUMMARY.fullmatch(key):
                raise fault(
                    self.path,
                    row.line,
                    f"{key.strip()!r} looks like a summary of the other rows. Delete the row, or rename it.",
                )
            yield row

    def _check_comment(self, row: Record) -> None:
        cells = row.text.split(self._layout.delimiter)
        fits = len(cells) == len(self._columns) and any(map(marks, cells))
        if fits and not self._layout.counted:
            raise fault(
                self.path,
                row.line,
                "it could be a comment or a row. Delete it, or put its first cell in quotes.",
            )

    def _not_a_number(self, row: Record, k: int, wanted: str = "a number") -> DataError:
        return fault(
            self.path,
            row.line,
            f"{row.cells[k].strip()[:40]!r} in column {self._layout.columns[k]!r} is not {wanted}. "
            "Mend it, write NA if it is missing, or delete the row.",
        )

    @cached_property
    def _mark(self) -> tuple[str | None, bool]:
        """The decimal mark, and whether it is so sure that the other one must group thousands."""
        if self._decimal:
            return self._decimal, True
        usual = None if self._layout.delimiter == ";" else "."
        numeric = [self._columns[name] for name in self.names]
        seen: Counter[str] = Counter()
        has_comma, size = False, 0
        with self.path.open("rb") as file:
            for row in self._rows(file):
                cells = [x for k in numeric if "." in (x := row.cells[k]) or "," in x]
                seen.update(found for cell in cells if len(found := marks(cell)) == 1)
                has_comma = has_comma or any("," in cell for cell in cells)
                size += len(row.text)
                if size > SAMPLE_SIZE and (seen or (usual and not has_comma)):
                    break
        return (seen.most_common(1)[0][0], len(seen) == 1) if seen else (usual, False)

    def _numbers(self, rows: list[Record], k: int) -> Array:
        cells = [row.cells[k] for row in rows]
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
                {name: [row.cells[at[name]].strip() for row in block] for name in labels},
                done,
            )

        total = max(1, self.path.stat().st_size)
        block: list[Record] = []
        size = 0
        with self.path.open("rb") as file:
            for row in self._rows(file):
                if len(block) == rows or size > CHUNK_SIZE:
                    yield chunk(block, min(1.0, file.tell() / total))
                    block, size = [], 0
                block.append(row)
                size += len(row.cells) + sum(map(len, row.cells))
        if block:
            yield chunk(block, 1.0)


def _is_remark(cell: str) -> bool:
    """Such as the ``Total`` below a column of years."""
    return not re.search(r"\d", cell) and is_word(cell)
