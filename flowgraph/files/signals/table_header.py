"""Telling a table's titles and settings, its names, its units and its data apart."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from flowgraph.files.signals import vocabulary
from flowgraph.files.signals.table_cells import is_date, is_missing, is_word, marks, rises_evenly
from flowgraph.files.signals.table_text import Record, fault

_RULE = re.compile(r"[\s+|]*[-=_]{2}[-=_\s+|]*")  # a line drawn under the names
_SETTING = re.compile(r"\s*(?:[#%!;*]|[^\W\d][^,;\t=:]*[=:])")  # as in "Rate = 100"
_LONGEST_MARK = 40  # characters; anything longer is a remark
_BRACKETED = re.compile(r"\s*(?:\[.*\]|\(.*\))?\s*")
_YEAR = re.compile(r"\s*(?:19|20)\d\d\s*")


class Parts(NamedTuple):
    """The rows of a table by their role. ``units`` are all that lie between names and data."""

    header: Record | None
    units: list[Record]
    body: list[Record]


class _Shape:
    """What the rows of data look like, judged by rows that are likely to be data."""

    def __init__(self, rows: list[Record], opening: int) -> None:
        rows = [row for row in rows if row.line >= opening] or rows
        below = rows[next((k for k, row in enumerate(rows) if _has_value(row)), 1) :] or rows
        late = below[len(below) // 2 :]
        self.width = usual_width(late)
        self.filled = max(row.filled for row in late if len(row.cells) == self.width)
        self.is_dated = is_dated(column(late, 0))
        self.numeric: set[int] = set()
        self.quantities: set[int] = set()  # columns of such as "1.5 V"
        for k in range(max(len(row.cells) for row in late)):
            cells = column(late, k)
            if is_numeric(column(below, k)) or (is_numeric(cells) and cells):
                self.numeric.add(k)
            elif 2 * sum(map(vocabulary.is_quantity, cells)) > len(cells):
                self.quantities.add(k)

    def is_wordy(self, row: Record) -> bool:
        """Whether a row has words where the data has none."""
        key = row.cells[0]
        if self.is_dated and is_date(key):
            return False
        if self.is_dated and is_word(key) and not re.search(r"\d", key):
            return True
        if len(row.cells) == 1 < self.width:
            return is_word(key)
        return any(
            k in self.numeric or (k in self.quantities and not re.search(r"\d", cell))
            for k, cell in enumerate(row.cells)
            if is_word(cell)
        )

    def is_data(self, row: Record) -> bool:
        """A setting such as ``Rate,100`` is not, if the table is wider."""
        is_short = len(row.cells) < self.width and (len(row.cells) == 1 or is_word(row.cells[0]))
        return _has_value(row) and not is_short and not self.is_wordy(row)

    def is_annotation(self, row: Record) -> bool:
        """Whether a row holds words and no data. Rigol puts settings to the right of its units."""
        cells = row.cells[: self.filled]
        return self.is_wordy(row) and not any(marks(x) or is_date(x) for x in cells)

    def share_of_units(self, row: Record) -> float:
        """The fraction of a row's words that are known units. It is 0 if the row has data."""
        words = {k: cell for k, cell in enumerate(row.cells[: self.filled]) if is_word(cell)}
        units = {k for k, cell in words.items() if vocabulary.is_unit(cell)}
        # Dashes alone, or beside the name of a row, are missing values.
        has_real_unit = any(words[k].strip(" -") for k in units & self.numeric)
        names_a_row = 0 in words.keys() - units - self.numeric and not self.is_dated
        if not has_real_unit or names_a_row or not self.is_annotation(row):
            return 0.0
        return len(units) / len(words)


def parts_below(header: Record, rows: list[Record], opening: int) -> Parts:
    """The parts, given the header and the rows below it."""
    if not rows:
        return Parts(header, [], [])
    shape = _Shape(rows, opening)
    start = next((k for k, row in enumerate(rows) if not shape.is_annotation(row)), 0)
    return Parts(header, rows[:start], rows[start:])


def parts_without_header(rows: list[Record]) -> Parts:
    """Every row is data, except for titles, which are narrower."""
    width = usual_width(rows[len(rows) // 2 :])
    start = next(
        k for k, row in enumerate(rows) if len(row.cells) >= width or not is_word(row.cells[0])
    )
    return Parts(None, [], rows[start:])


def guessed_parts(rows: list[Record], opening: int, path: Path) -> Parts:
    """The header is the last row of words above the numbers, unless that row holds units."""
    shape = _Shape(rows, opening)
    start = _start(rows, shape)
    above, body = rows[:start], rows[start:]
    if shape.width > 1:
        above = [row for row in above if not _RULE.fullmatch(row.text)]
    if not body:
        return Parts(None, [], [])
    if above and _is_title(above[-1], body):
        above = []
    if not above or above[-1].filled < body[0].filled:
        if len(body) > 1 and _is_index_header(body[0], body[1:]):
            return Parts(body[0], [], body[1:])
        _refuse_numbers_as_names(body, path)
    if not above:
        return Parts(None, [], body)
    if len(above) > 1 and _are_names_and_units(above[-2], above[-1], shape):
        return Parts(above[-2], above[-1:], body)
    _refuse_doubtful_header(above, path)
    return Parts(above[-1], [], body)


def _start(rows: list[Record], shape: _Shape) -> int:
    """The index of the first row of data."""
    start = next((k for k, row in enumerate(rows) if shape.is_data(row)), len(rows))
    if start == len(rows):  # no row has a value, but some may be missing ones
        start = next((k + 1 for k in reversed(range(start)) if shape.is_wordy(rows[k])), 0)
    while 0 < start < len(rows) and not _is_above_data(rows[start - 1], rows[start], shape):
        start -= 1
    # Above a table whose rows begin with words, settings such as "Rate,100" pass for rows.
    if start == 0 or rows[start - 1].filled < shape.filled:
        for k in range(start + 1, len(rows) - 1):
            if not is_word(rows[k - 1].cells[0]):
                break
            is_names = 1 < shape.filled <= rows[k].filled
            if is_names and shape.is_annotation(rows[k]) and not _touch(rows[k - 1], rows[k]):
                return k + _start(rows[k:], shape)
    return start


def _is_above_data(row: Record, below: Record, shape: _Shape) -> bool:
    """Whether a row is more than a faulty first row of the data ``below``."""
    is_rule = shape.width > 1 and bool(_RULE.fullmatch(row.text))
    is_setting = row.filled < shape.filled and is_word(row.cells[0]) and not _touch(row, below)
    return shape.is_wordy(row) or is_rule or (is_setting and len(row.cells) < shape.width)


def _touch(upper: Record, lower: Record) -> bool:
    return upper.next_line == lower.line


def _is_title(row: Record, body: list[Record]) -> bool:
    """Whether a row with words and numbers is a setting, and neither the header nor faulty data."""
    if not any(map(marks, row.cells)) or not is_word(row.cells[0]) or _is_numbered_header(row):
        return False
    stands_apart = not _touch(row, body[0]) and len(body) > 1 and _touch(body[0], body[1])
    return stands_apart or bool(_SETTING.match(row.text))


def _are_names_and_units(names: Record, units: Record, shape: _Shape) -> bool:
    """The less the upper row looks like names, the surer the units have to be."""
    is_bracketed = all(map(_BRACKETED.fullmatch, units.cells))
    share = 1.0 if is_bracketed else shape.share_of_units(units)
    if _could_be_header(names, units):
        return share >= 0.5
    if share < 1 or not _touch(names, units) or names.text.startswith("#"):
        return False
    if any(map(marks, names.cells)):  # channels by number, as in "x-axis,1,2"
        return vocabulary.is_clock_name(names.cells[0]) and names.filled == units.filled
    if ", " in names.text and ", " not in units.text:  # a title
        return False
    return names.filled > 1 and units.filled <= names.filled <= len(units.cells) + 1


def _refuse_doubtful_header(above: list[Record], path: Path) -> None:
    header = above[-1]
    if any(map(marks, header.cells)) and not _is_numbered_header(header):
        word = next(cell for cell in header.cells if is_word(cell)).strip()
        raise fault(
            path,
            header.line,
            f"it has both {word[:40]!r} and numbers, so it could be names or data. Give "
            f"--header {header.line} if it names the columns, or --skip {header.line} to leave it "
            f"out. If it is data, {mend_for(word)}",
        )
    top = len(above) - 1
    while top and _could_be_header(above[top - 1], above[top]):
        top -= 1
    if top < len(above) - 1:
        raise fault(
            path,
            header.line,
            f"this line or line {above[top].line} could name the columns. Give "
            f"--header {above[top].line} if only units follow that line, or --header {header.line} "
            "if it is a title. If this line is data, write NA for what is missing.",
        )


def _could_be_header(above: Record, header: Record) -> bool:
    """Whether the row just above a header is as wide, and does not read like a title."""
    prose = " " if above.filled == 1 else ", "
    return (
        _touch(above, header)
        and header.filled <= above.filled <= len(header.cells)
        and prose not in above.text.strip()
        and not any(map(marks, above.cells))
        and not above.text.startswith("#")
    )


def _refuse_numbers_as_names(body: list[Record], path: Path) -> None:
    first, below = body[0], body[1:]
    if not below:
        return
    are_years = _has_years(first) and not any(map(_has_years, below))
    are_years = are_years or (_counts_years(first) and not all(map(_counts_years, below)))
    if are_years or (_is_scale(first) and not any(map(_whole_numbers, below))):
        raise fault(
            path,
            first.line,
            f"its numbers could be {'years' if are_years else 'labels'} that name the columns, or "
            f"data. Give --header {first.line} for names, or --header none for data.",
        )


def _whole_numbers(row: Record) -> list[float]:
    """The numbers in a row that begins with a word, or none unless all are written as whole."""
    numbers = [cell.strip() for cell in row.cells if marks(cell)]
    is_fit = not marks(row.cells[0]) and all(map(str.isdecimal, numbers))
    return [float(cell) for cell in numbers] if is_fit else []


def _counts_years(row: Record) -> bool:
    """As in ``Country,1899,1900,Notes``."""
    years = _whole_numbers(row)
    return (
        len(years) > 1 and 1700 <= years[0] < 2100 and all(b == a + 1 for a, b in pairwise(years))
    )


def _is_scale(row: Record) -> bool:
    """As in ``Sample,400,410,420``, with a column for each wavelength."""
    return not is_date(row.cells[0]) and rises_evenly(_whole_numbers(row))


def _has_years(row: Record) -> bool:
    """As in ``Country,Code,2023,2024``."""
    numbers = [cell for cell in row.cells if marks(cell)]
    last = row.cells[row.filled - len(numbers) : row.filled]
    begins_with_value = marks(row.cells[0]) or (is_date(row.cells[0]) and len(numbers) == 1)
    return bool(numbers) and all(map(_YEAR.fullmatch, last)) and not begins_with_value


def _is_numbered_header(row: Record) -> bool:
    """As in ``time,1,2,3``."""
    rest = [cell.strip() for cell in row.cells[1:]]
    return len(rest) > 1 and any(counts_from(first, rest) for first in (0, 1))


def _is_index_header(row: Record, below: list[Record]) -> bool:
    """As in ``,0,1`` or ``,name``, above the index that pandas writes."""
    if row.cells[0] or len(row.cells) < 2:
        return False
    key = below[0].cells[0]
    if counts_from(0, row.cells[1:]):
        return key == "0" or is_word(key)
    return all(map(is_word, row.cells[1:])) and counts_from(0, [x.cells[0] for x in below])


def _has_value(row: Record) -> bool:
    return any(marks(cell) or vocabulary.is_quantity(cell) for cell in row.cells)


def mend_for(cell: str) -> str:
    """What to do about a cell that should be a number, as the end of a sentence."""
    if vocabulary.is_quantity(cell):
        return "write it as a plain number, with any unit in the header."
    if len(cell) > _LONGEST_MARK:
        return "correct it, or delete the row."
    option = f"--missing={shlex.quote(cell.strip())}"
    return f"correct it, delete the row, or give {option} if it stands for a missing value."


def counts_from(first: int, cells: list[str]) -> bool:
    """Whether the cells are the whole numbers from ``first`` on."""
    return all(cell.strip() == str(k) for k, cell in enumerate(cells, first))


def usual_width(rows: list[Record]) -> int:
    """The most common number of cells."""
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def column(rows: list[Record], k: int) -> list[str]:
    """The cells of a column that are not missing."""
    return [row.cells[k] for row in rows if k < len(row.cells) and not is_missing(row.cells[k])]


def is_numeric(cells: list[str]) -> bool:
    """A stray word does not make a column text: it is refused when the column is read."""
    return 2 * sum(map(is_word, cells)) <= len(cells)


def is_dated(cells: list[str]) -> bool:
    """Whether most cells are dates or times of day."""
    return 2 * sum(is_date(cell) and is_word(cell) for cell in cells) > len(cells)
