"""Working out what parts the cells of a table, from its first lines."""

from __future__ import annotations

import re
from itertools import pairwise
from pathlib import Path

from flowgraph.files.signals.options import BLANKS
from flowgraph.files.signals.table_cells import is_word, marks
from flowgraph.files.signals.table_sample import Sample
from flowgraph.files.signals.table_text import COMMENT, fault

ONE_COLUMN = "\t"
"""The delimiter of a single column. No number holds a tab, whereas it may a comma or a space."""
_LINES_TRIED = 50


def delimiter_of(sample: Sample, path: Path, decimal: str | None) -> str:
    """The first delimiter that gives numbers. A comma comes late, as it can be part of one."""
    kept = {k: x for k, x in sample.lines.items() if x.strip() and not COMMENT.match(x)}
    rows = _unquoted([line for k, line in kept.items() if k >= sample.opening])
    late = rows[len(rows) // 2 :][-_LINES_TRIED:]
    for delimiter in "\t;|":
        if _splits(late, delimiter):
            return delimiter
    spaced = [line.split() for line in late]
    if any(len(x) > 1 for x in spaced) and not any(
        is_word(cell) or cell.strip(",") != cell for x in spaced for cell in x
    ):
        return ONE_COLUMN if _has_grouped_digits(kept, late, path) else BLANKS
    if _splits(late, ",") or any("," in line and marks(line) for line in late):
        return ONE_COLUMN if _has_decimal_commas(kept, path, decimal) else ","
    if _splits(late, BLANKS) and all(len(x) > 1 for x in spaced):
        return BLANKS
    return "," if late and all(re.search(r",\D", line) for line in late) else ONE_COLUMN


def _unquoted(lines: list[str]) -> list[str]:
    """The lines that hold something, with a number in place of all that is in quotes."""
    bare = re.sub(r'"[^"]*"', "0", "".join(lines))
    return [line for line in re.split("[\r\n]+", bare) if line.strip(",;\t ")]


def _splits(lines: list[str], delimiter: str) -> bool:
    """Whether at least half of the lines fall into several cells, not all of them words."""
    rows = [line.split(delimiter) for line in lines]
    good = [x for x in rows if len(x) > 1 and not all(map(is_word, x))]
    if delimiter == "\t":  # tabs can also pad another delimiter, or the end of a line
        good = [x for x in good if not re.search("[,;]\t|\t[,;]", "\t".join(x))]
        good = [x for x in good if "".join(x[1:]).strip() or not re.search("[,;]", x[0])]
    return bool(good) and 2 * len(good) >= len(rows)


def _has_grouped_digits(lines: dict[int, str], late: list[str], path: Path) -> bool:
    """Whether lines such as ``1 120``, under a single name, each hold one number."""
    heading = next((x for x in reversed(_unquoted(list(lines.values()))) if is_word(x)), "")
    if len(heading.split()) != 1 or any(map(is_word, late)):
        return False
    if any(line.lstrip().startswith('"') for line in lines.values()):  # as R names its rows
        return not all(re.match(r'\s*"[^"]*"\s+\S', x) for x in list(lines.values())[-1:])
    numbers = {k: line.split() for k, line in lines.items() if marks(line)}
    counts = [int(x[0]) for x in numbers.values() if len(x) > 1 and x[0].isdecimal()]
    steps = {b - a for a, b in pairwise(counts)}
    if numbers and len(counts) == len(numbers) and (steps == {-1} or min(steps, default=1) > 0):
        k = min(numbers)
        raise fault(
            path,
            k,
            f"{lines[k].strip()[:40]!r} could be one number, or a counter and a number. "
            "Give --delimiter tab for one, or --delimiter space for two.",
        )
    return True


def _has_decimal_commas(lines: dict[int, str], path: Path, decimal: str | None) -> bool:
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
    has_one_name = bool(above) and "," not in above[-1]
    is_uneven = any("," not in x and marks(x) for x in body.values())
    if has_one_name and is_uneven:
        return True
    for k, line in body.items():
        if "," in line and (is_uneven or has_one_name or re.search(r",0\d", line)):
            raise fault(
                path,
                k,
                f"{line[:40]!r} could be one number or two. "
                "Give --decimal , for one, or --decimal . for two.",
            )
    return False
