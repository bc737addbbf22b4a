"""A sheet of an Excel workbook as lines of CSV, so that it is read by the rules of any table."""

from __future__ import annotations

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from flowgraph.files.signals.arrays import check_loadable, parsing
from flowgraph.files.signals.table_text import Batch
from flowgraph.model.errors import DataError, listing

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_CELLS = 50_000_000  # one stray cell in a far corner would otherwise fill the memory


class Sheet:
    """Holds its lines in memory: openpyxl is too slow to be asked for them on every pass."""

    def __init__(self, path: Path, name: str | None, decimal: str) -> None:
        from openpyxl import load_workbook

        self.done = 0.0
        with parsing(path, "a workbook"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl passes over
            check_loadable(path, path.stat().st_size, "Save the sheet as CSV.")
            packed = path.read_bytes()  # given the path, openpyxl can leave the file open
            with zipfile.ZipFile(io.BytesIO(packed)) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_loadable(path, size, "Save the sheet as CSV.")
            values = load_workbook(io.BytesIO(packed), read_only=True, data_only=True)
            formulas = load_workbook(io.BytesIO(packed), read_only=True)
            title = _title(values, name, path)
            rows = list(_rows(values[title], formulas[title], decimal))
        width = max(map(len, rows), default=0)
        if width * len(rows) > _MOST_CELLS:
            raise DataError(f"{path} spans over {_MOST_CELLS:,} cells. Save the table as CSV.")
        self._lines = [_line(row + [""] * (width - len(row))) for row in rows]

    def batches(self, rows: int = 100) -> Iterator[Batch]:
        """A line for each row of the sheet, ``rows`` at a time."""
        for start in range(0, len(self._lines), rows):
            lines = self._lines[start : start + rows]
            self.done = (start + len(lines)) / len(self._lines)
            yield Batch(range(start + 1, start + 1 + len(lines)), lines)


def _title(book: Workbook, name: str | None, path: Path) -> str:
    """The sheet of that name or number, or else the only one that holds numbers."""
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        found = [title for title in titles if title.casefold() == name.casefold()]
        found += [title for k, title in enumerate(titles, 1) if str(k) == name]
        if not found:
            raise DataError(f"{path} has no sheet {name!r}. Choose from {listing(titles)}.")
        return found[0]
    filled = [title for title in titles if _has_numbers(book[title])]
    if len(filled) > 1:
        raise DataError(
            f"{path} has numbers in the sheets {listing(filled)}. "
            f"Choose one by name or number, as in --sheet {titles.index(filled[0]) + 1}."
        )
    return (filled or titles)[0]


def _cells_are_all_read(sheet: Worksheet) -> Worksheet:
    """Some programs state a wrong extent for a sheet, and openpyxl would stop there."""
    sheet.reset_dimensions()  # type: ignore[attr-defined]  # a read-only sheet has it
    return sheet


def _has_numbers(sheet: Worksheet) -> bool:
    rows = _cells_are_all_read(sheet).iter_rows(values_only=True)
    return any(type(value) in (int, float) for row in rows for value in row)


def _rows(values: Worksheet, formulas: Worksheet, decimal: str) -> Iterator[list[str]]:
    """A formula that was never calculated stands as its text, so that it is not taken as missing."""
    both = (_cells_are_all_read(sheet).iter_rows() for sheet in (values, formulas))
    for results, sources in zip(*both, strict=True):
        row = [
            _text(
                source.value if cell.value is None and cell.data_type == "n" else cell.value,
                decimal,
            )
            for cell, source in zip(results, sources, strict=True)
        ]
        while row and not row[-1]:
            row.pop()
        yield row


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return "" if value is None else " ".join(str(value).splitlines())


def _line(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue() if any(cells) else "," * (len(cells) - 1) + "\n"
