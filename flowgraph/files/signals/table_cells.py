"""The cells of a table: numbers as people spell them, and text that is safe to write."""

from __future__ import annotations

import cmath
import re
from collections.abc import Sequence
from itertools import pairwise

_MISSING = frozenset(
    ["", *". .. na n/a n.a. nan -nan +nan nan(ind) -nan(ind) #n/a #nv <na> null none".split()]
)
_DATE = re.compile(r"\s*\d+[-/.:]\d+[-/.:\dTZ+ ]*$")
# Fortran writes 1.25D+00 for double precision, and drops the letter from 0.1250-100.
_FORTRAN = re.compile(
    r"([+-]?\d*[.,]\d*)[dq]([+-]?\d+)|([+-]?\d+)[dq]([+-]\d+)|([+-]?\d?\.\d{3,})([+-][1-3]\d\d)",
    re.IGNORECASE,
)
_EVEN_STEPS = 1.1  # the longest step of a clock over its shortest, with jitter and rounding
_SPACES = " \u00a0\u202f\u2009'\u2019"


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    digits = rf"(?:[1-9]\d{{0,2}}(?:(?:[{other}]\d{{3}})+|(?:[{_SPACES}]\d{{3}})+)|\d+)"
    real = rf"(?:(?:{digits}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?|nan)"
    both = rf"[+-]?{real}(?: ?[+-] ?{real})?[ij]"
    return re.compile(rf"[+-]?{real}|{both}|\({both}\)", re.ASCII | re.IGNORECASE)


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SPELLING = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(other + _SPACES))
    for mark, other in (".,", ",.")
}


def _trimmed(cell: str) -> str:
    text = cell.strip().replace("\u2212", "-")
    if fortran := _FORTRAN.fullmatch(text):
        return "e".join(part for part in fortran.groups() if part)
    return text


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that there was no observation."""
    return cell.strip().lower() in _MISSING


def marks(cell: str) -> str:
    """The decimal marks with which a cell is a number: none, one or both."""
    text = _trimmed(cell)
    if is_missing(text):
        return ""
    return "".join(mark for mark, grammar in _NUMBER.items() if grammar.fullmatch(text))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor missing."""
    return not is_missing(cell) and not marks(cell)


def number(cell: str, mark: str) -> float | complex | None:
    """The value of a cell: NaN if it is missing, and None if it is not a number that fits."""
    if is_missing(cell):
        return cmath.nan
    if not _NUMBER[mark].fullmatch(text := _trimmed(cell).lower()):
        return None
    text = text.translate(_SPELLING[mark]).strip("()")
    value = complex(text[:-1] + "j") if text[-1] in "ij" else float(text)
    return None if cmath.isinf(value) and "inf" not in text else value


def is_date(cell: str) -> bool:
    """Whether a cell is a date or a time of day in figures. Some, such as 1.2024, are numbers too."""
    return bool(_DATE.match(cell))


def reals(cells: list[str]) -> list[float]:
    """The values of the cells, or none unless all are real numbers."""
    values = [number(cell, marks(cell)[:1] or ".") for cell in cells]
    found = [value for value in values if isinstance(value, float)]
    return found if len(found) == len(values) else []


def rises_evenly(values: list[float]) -> bool:
    """Whether three or more numbers go up in equal steps, as a count or a clock does."""
    steps = [b - a for a, b in pairwise(values)]
    return len(steps) > 1 and min(steps) > 0 and max(steps) < _EVEN_STEPS * min(steps)


def forms(cells: Sequence[str], digit: str) -> list[str]:
    """The cells with one digit in place of all. A million dates then have a few forms between them."""
    table = str.maketrans("0123456789", 10 * digit)
    found = "\n".join(cells).translate(table).split("\n")
    return found if len(found) == len(cells) else [cell.translate(table) for cell in cells]


def text_cells(texts: Sequence[str], delimiter: str) -> Sequence[str]:
    """`text_cell` of each. A text needs no more care than its form with zeros does."""
    if all(text_cell(form, delimiter) == form for form in set(forms(texts, "0"))):
        return texts
    return [text_cell(text, delimiter) for text in texts]


def text_cell(text: str, delimiter: str) -> str:
    """Text as a cell that no spreadsheet runs, whichever delimiter it splits the line at."""
    if not marks(text):
        starts = r"^|[;\t\r\n]" if delimiter == "," else r"^|[,;\t\r\n]"
        text = re.sub(rf'({starts})(?=[\s"\x00]{{0,999}}[=+\-@＝＋－＠])', r"\1'", text)  # noqa: RUF001
    if re.search(r'[",;|\t\r\n]|^\s*(?:[#%!]|//)', text):
        return '"' + text.replace('"', '""') + '"'
    return text
