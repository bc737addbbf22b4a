"""The cells of a table: numbers as people spell them, and text that is safe to write."""

from __future__ import annotations

import cmath
import re

_MISSING = frozenset(["", *"na n/a nan -nan #n/a #nv <na> null none".split()])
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
    return cell.strip().replace("\u2212", "-")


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


def text_cell(text: str, delimiter: str) -> str:
    """Text as a cell that no spreadsheet runs, whichever delimiter it splits the line at."""
    if not marks(text):
        starts = r"^|[;\t\r\n]" if delimiter == "," else r"^|[,;\t\r\n]"
        text = re.sub(rf'({starts})(?=[\s"\x00]{{0,999}}[=+\-@＝＋－＠])', r"\1'", text)  # noqa: RUF001
    if re.search(r'[",;|\t\r\n]|^\s*#', text):
        return '"' + text.replace('"', '""') + '"'
    return text
