"""Working out a table's delimiter, header and kinds of column from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from flowgraph.files.signals.sources import MOST_COLUMNS
from flowgraph.files.signals.table_cells import is_missing, is_word, marks, number
from flowgraph.files.signals.table_text import COMMENT, Record, fault, records
from flowgraph.model.errors import DataError

_DATE = re.compile(r"\s*\d+[-/.:]\d+[-/.:\dTZ+ ]*$")


@dataclass(frozen=True)
class Layout:
    """How to read the rows of a table."""

    delimiter: str
    first: int  # the first line below the header
    columns: list[str]
    numeric: list[bool]
    counted: bool  # the first column holds numbers or dates, so that a word there is out of place
    indexed: bool  # the first column names each row, so that a row without it is only a gap


def layout_of(lines: list[str], path: Path, decimal: str | None) -> Layout:
    """The layout of the table that begins with ``lines``."""
    if lines and (stated := re.match(r'"?sep=([^"\r\n])"?[,;\s]*$', lines[0], re.IGNORECASE)):
        delimiter, top = stated[1], 2
    else:
        delimiter, top = _delimiter(lines, path, decimal), 1
    everything = list(records(lines, path, delimiter, top, strict=False))
    rows = [row for row in everything if "".join(row.cells).strip() or is_explicit(row)]
    if not rows:
        raise DataError(f"{path} has no rows. Give a table of numbers.")
    if wide := next((row for row in rows if len(row.cells) > MOST_COLUMNS), None):
        raise fault(
            path, wide.line, f"it has over {MOST_COLUMNS:,} columns. Put time down the rows."
        )
    header, body = _split(rows, path)
    if not body:
        raise DataError(f"{path} has no rows of numbers. Give a table with some.")
    first = header.line + _height(header) if header else body[0].line
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    used = max([_filled(row) for row in body if len(row.cells) == width] or [0])
    if header and _filled(header) == 1 and used > 1:  # a title
        header, first = None, body[0].line
    if header:
        width = max(_filled(header), min(used, len(header.cells)))
        names = [header.cells[0].lstrip("# ") or header.cells[0], *header.cells[1:width]]
    else:
        width = used or width
        names = _commented([x for x in everything if x.line < first], path, delimiter, width)
    columns = [" ".join(name.split()) or str(k + 1) for k, name in enumerate(names)]
    if (twice := Counter(columns).most_common(1)[0])[1] > 1:
        raise fault(
            path,
            header.line if header else first,
            f"{twice[1]} columns are named {twice[0]!r}. Give each its own name.",
        )
    numeric = [_is_numeric(_column(body, k)) for k in range(width)]
    keys = _column(body, 0)
    indexed = width > 1 and (not numeric[0] or _rises(keys))
    return Layout(delimiter, first, columns, numeric, numeric[0] or _is_dated(keys), indexed)


def is_explicit(row: Record) -> bool:
    """Whether a row of empty cells is meant as one: it has them in quotes."""
    return bool(row.cells) and '"' in row.text


def _delimiter(lines: list[str], path: Path, decimal: str | None) -> str:
    """The first delimiter that gives numbers. A comma comes late, as it can be part of one."""
    kept = {k: x for k, x in enumerate(lines, 1) if x.strip() and not COMMENT.match(x)}
    bare = re.sub(r'"[^"]*"', "0", "".join(kept.values()))
    plain = [x for x in re.split("[\r\n]+", bare) if x.strip(",;\t ")]
    late = plain[len(plain) // 2 :][-50:]

    def splits(delimiter: str) -> bool:
        split = [line.split(delimiter) for line in late]
        good = [x for x in split if len(x) > 1 and not all(map(is_word, x))]
        if delimiter == "\t":  # tabs can also pad another delimiter, or the end of a line
            good = [x for x in good if not re.search("[,;]\t|\t[,;]", "\t".join(x))]
            good = [x for x in good if "".join(x[1:]).strip() or not re.search("[,;]", x[0])]
        return bool(good) and 2 * len(good) >= len(split)

    for delimiter in "\t;|":
        if splits(delimiter):
            return delimiter
    spaced = [line.split() for line in late]
    if any(len(x) > 1 for x in spaced) and not any(
        is_word(cell) or cell.strip(",") != cell for x in spaced for cell in x
    ):
        heading = next((x for x in reversed(plain) if is_word(x)), "")
        is_grouped = len(heading.split()) == 1 and not any(map(is_word, late))  # as in 1 120
        return "\t" if is_grouped else " "
    if splits(",") or any("," in line and marks(line) for line in late):
        return "\t" if _is_one_column(kept, path, decimal) else ","
    return " " if splits(" ") and all(len(x) > 1 for x in spaced) else "\t"


def _is_one_column(lines: dict[int, str], path: Path, decimal: str | None) -> bool:
    """Whether lines such as ``1,5`` each hold one number."""
    start = next((k for k, line in lines.items() if marks(line)), 0)
    above = [line for k, line in lines.items() if k < start]
    body = {k: line.strip() for k, line in lines.items() if k >= start}
    if not start or (above and "," in above[-1] and ", " not in above[-1]):
        return False
    if any("," in x and ("," not in marks(x) or x.strip(",") != x) for x in body.values()):
        return False
    if decimal:
        return decimal == ","
    uneven = any("," not in x and marks(x) for x in body.values())
    if above and "," not in above[-1] and uneven:
        return True
    for k, line in body.items():
        if "," in line and (uneven or (above and "," not in above[-1]) or re.search(r",0\d", line)):
            raise fault(
                path,
                k,
                f"{line[:40]!r} could be one number or two. "
                "Give --decimal , for one, or --decimal . for two.",
            )
    return False


def _split(rows: list[Record], path: Path) -> tuple[Record | None, list[Record]]:
    """The last row of words above the numbers, and the rows below it."""
    numbered = next((k for k, row in enumerate(rows) if any(map(marks, row.cells))), 1)
    below = rows[numbered:]
    late = below[len(below) // 2 :]
    width = max(len(row.cells) for row in rows)
    numeric = {
        k
        for k in range(width)
        if _is_numeric(_column(below, k))
        or (_is_numeric(cells := _column(late, k)) and any(map(marks, cells)))
    }
    dated = _is_dated(_column(late, 0))

    def wordy(row: Record) -> bool:
        if dated and _DATE.match(row.cells[0]):
            return False
        if dated and is_word(row.cells[0]) and not re.search(r"\d", row.cells[0]):
            return True
        if len(row.cells) == 1 < len(late[-1].cells if late else ()):
            return is_word(row.cells[0])
        return any(is_word(cell) for k, cell in enumerate(row.cells) if k in numeric)

    start = next(
        (k for k, row in enumerate(rows) if any(map(marks, row.cells)) and not wordy(row)),
        len(rows),
    )
    while start and not wordy(rows[start - 1]):
        start -= 1
    if not start:
        if len(rows) > 1 and _is_pandas_header(rows[0], rows[1]):
            return rows[0], rows[1:]
        if len(rows) > 1 and _has_years(rows[0]) and not any(map(_has_years, rows[1:])):
            raise fault(
                path,
                rows[0].line,
                "its numbers could be years that name the columns, or data. "
                "Put a letter in each name, or a line of names above it.",
            )
        return None, rows
    header, body = rows[start - 1], rows[start:]
    if any(map(marks, header.cells)) and not _is_numbered_header(header):
        word = next(cell for cell in header.cells if is_word(cell))
        raise fault(
            path,
            header.line,
            f"it has both {word[:40]!r} and numbers, so it could be names or data. "
            "Put a letter in each name, write NA for a missing value, or start a remark with '# '.",
        )
    if start > 1 and body and _could_be_header(above := rows[start - 2], header):
        if all(re.fullmatch(r"\s*(\[.*\]|\(.*\))?\s*", cell) for cell in header.cells):  # units
            return Record(header.line, above.cells, header.text), body
        raise fault(
            path,
            header.line,
            f"this line or line {above.line} could name the columns. "
            "Start a title or a row of units with '# ', or write NA for a missing value.",
        )
    return header, body


def _could_be_header(above: Record, header: Record) -> bool:
    """Whether the row just above a header is as wide, and does not read like a title."""
    prose = " " if _filled(above) == 1 else ", "
    return (
        above.line + _height(above) == header.line
        and _filled(header) <= _filled(above) <= len(header.cells)
        and prose not in above.text.strip()
        and not any(map(marks, above.cells))
        and not above.text.startswith("#")
    )


def _is_numbered_header(row: Record) -> bool:
    """As in ``time,1,2,3``."""
    rest = [cell.strip() for cell in row.cells[1:]]
    return any(rest == [str(k + base) for k in range(len(rest))] for base in (0, 1)) and (
        len(rest) > 1
    )


def _has_years(row: Record) -> bool:
    """As in ``Month,2023,2024``."""
    years = [re.fullmatch(r"(19|20)\d\d", cell.strip()) for cell in row.cells[1 : _filled(row)]]
    return bool(years) and all(years) and not marks(row.cells[0])


def _is_pandas_header(row: Record, following: Record) -> bool:
    """As in ``,0,1`` above an index."""
    return row.cells == ["", *map(str, range(max(1, len(row.cells) - 1)))] and (
        following.cells[0] == "0" or is_word(following.cells[0])
    )


def _commented(above: list[Record], path: Path, delimiter: str, width: int) -> list[str]:
    """The names in the last comment, where `numpy.savetxt` puts them, or else blanks."""
    for comment in [row.text for row in above if COMMENT.match(row.text)][-1:]:
        between = delimiter if delimiter in comment and width > 1 else " "
        for row in records([comment.lstrip("# \t")], path, between, strict=False):
            if len(row.cells) == len(set(row.cells)) == width and all(map(is_word, row.cells)):
                return row.cells
    return [""] * width


def _height(row: Record) -> int:
    return 1 + len(re.findall("\r\n|\r|\n", ",".join(row.cells)))


def _filled(row: Record) -> int:
    """How many cells there are, up to the last that is not empty."""
    return max((k + 1 for k, cell in enumerate(row.cells) if cell.strip()), default=0)


def _column(rows: list[Record], k: int) -> list[str]:
    return [row.cells[k] for row in rows if k < len(row.cells) and not is_missing(row.cells[k])]


def _is_numeric(cells: list[str]) -> bool:
    """A stray word does not make a column text: it is refused when the column is read."""
    return 2 * sum(map(is_word, cells)) <= len(cells)


def _is_dated(cells: list[str]) -> bool:
    return 2 * sum(bool(_DATE.match(cell)) and is_word(cell) for cell in cells) > len(cells)


def _rises(cells: list[str]) -> bool:
    """Whether numbers go up in equal steps, as a count or a clock does."""
    values = [number(cell, marks(cell)[:1] or ".") for cell in cells]
    if len(values) < 3 or len(reals := [x for x in values if isinstance(x, float)]) < len(values):
        return False
    steps = [b - a for a, b in pairwise(reals)]
    return min(steps) > 0 and max(steps) < 1.1 * min(steps)
