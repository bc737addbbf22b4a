"""A `GaussianModel` from a small TOML file that a person typed."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flowgraph.files.disk import marked_encoding, read_bounded
from flowgraph.files.free_entries import Entry, FreeModel, Written, is_mark, read_mark
from flowgraph.model.errors import DataError, FlowgraphError, counted, listing, suggestion
from flowgraph.systems.gaussian import GaussianModel

MOST_BYTES, MOST_ROWS = 1_000_000, 500
"""The largest file, and the most rows or columns of a matrix in it."""

_NEEDED = {
    "A": "the matrix that takes the state to the next",
    "C": "the matrix that takes the state to the measurement",
    "Q": "the covariance of the noise on the state",
    "R": "the covariance of the noise on the measurement",
    "P0": 'the covariance of the first state, or "diffuse" for no prior',
}
_KEYS = (*_NEEDED, "x0", "B", "D", "G")
_MEANT = {key.lower(): key for key in _KEYS} | {"f": "A", "h": "C", "p": "P0", "po": "P0"}
_MEANT |= {"x": "x0", "xo": "x0"}
_FORM = 'Write lines such as A = [[1, 0.5], [0, 1]], R = 0.25 and P0 = "diffuse".'
_STATEMENT_START = re.compile(r"^(?=[ \t]*+(?!inf\b|nan\b)[A-Za-z_])", re.MULTILINE)
# tomllib takes quadratic time and memory over a key such as a.a.a.a...
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){16}""")


def read_model(path: Path) -> GaussianModel:
    """The model whose matrices the file lists, under the names that `GaussianModel` gives them."""
    family, model = read_free_model(path)
    if family.start:
        raise DataError(
            f"{path} marks {listing(family.start)} as free. Add --fit to estimate what is free, or "
            "give numbers."
        )
    return model


def read_free_model(path: Path) -> tuple[FreeModel, GaussianModel]:
    """The models that a file allows, and the one that has the first value of each free entry."""
    contents = read_bounded(path, MOST_BYTES)
    try:
        table = _parse(_decode(contents))
        _check_keys(table)
        family = FreeModel({key: _matrix(key, value) for key, value in table.items()})
        with np.errstate(all="ignore"):
            return family, family.build(**family.start)
    except FlowgraphError as error:
        raise DataError(f"{path}: {error}") from error


def _decode(contents: bytes) -> str:
    """All that counts in a model is ASCII, so a comment may be in any code page."""
    encoding = marked_encoding(contents) or "utf-8"
    text = contents.decode(encoding, "replace").replace("\N{NO-BREAK SPACE}", " ")
    return re.sub(r"\r\n?", "\n", text)


def _parse(text: str) -> dict[str, object]:
    if _LONG_KEY.search(text):
        raise DataError(f"it has a key of many dotted parts. {_FORM}")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise DataError(f"its brackets nest too deeply. {_FORM}") from None
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{_culprit(text)}: {str(error)[:200]}. {_FORM}") from None
    except ValueError:
        raise DataError("a number has thousands of digits. Write it as in 1.5e20.") from None


def _culprit(text: str) -> str:
    """What is wrong with the first statement that cannot be read alone, or that repeats a key."""
    keys: set[str] = set()
    for statement in _STATEMENT_START.split(text):
        shown = " ".join(re.sub("#.*", "", statement).split())[:60]
        try:
            found = tomllib.loads(statement)
        except (ValueError, RecursionError):
            return f"cannot read {shown!r}"
        if keys & found.keys():
            return f"in {shown!r}, a key is given twice"
        keys.update(found)
    return "it is not TOML"


def _check_keys(table: dict[str, object]) -> None:
    for key, value in table.items():
        if isinstance(value, dict):
            raise DataError(f"{key[:40]!r} is a section, and a model has none. {_FORM}")
        if key not in _KEYS:
            meant = _MEANT.get(key.lower().replace("_", ""))
            hint = f" Did you mean {meant!r}?" if meant else suggestion(key[:40], _KEYS)
            raise DataError(f"there is no key {key[:40]!r}. The keys are {listing(_KEYS)}.{hint}")
    for key, meaning in _NEEDED.items():
        if key not in table:
            raise DataError(f"{key} is missing. Add it: it is {meaning}.")


def _matrix(key: str, value: object) -> Written:
    """A number, a list of numbers or a list of rows."""
    if key == "P0" and isinstance(value, str) and not is_mark(value):
        return value.strip().lower()[:40]
    if not isinstance(value, list):
        return _number(key, value)
    if not any(isinstance(row, list) for row in value):
        return _row(key, value)
    if not all(isinstance(row, list) for row in value):
        raise DataError(f"{key} mixes numbers and rows. Put each row in brackets of its own.")
    _check_size(key, value)
    for number, row in enumerate(value, 1):
        if len(row) != len(value[0]):
            raise DataError(
                f"row {number} of {key} has {counted(len(row), 'number')}, and row 1 has "
                f"{len(value[0])}. Make them equally long; the decimal mark is a point."
            )
    return [_row(key, row) for row in value]


def _row(key: str, entries: Sequence[object]) -> list[Entry]:
    _check_size(key, entries)
    return [_number(key, entry) for entry in entries]


def _check_size(key: str, entries: Sequence[object]) -> None:
    if not 0 < len(entries) <= MOST_ROWS:
        raise DataError(
            f"{key} has a list of {len(entries):,} entries. Give it from 1 to {MOST_ROWS}."
        )


def _number(key: str, value: object) -> Entry:
    if is_mark(value):
        return read_mark(key, str(value))
    if isinstance(value, list | dict):
        raise DataError(f"{key} has brackets inside a row. {_FORM}")
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise DataError(
            f'{key} holds {str(value)[:40]!r}. Give a number, without quotes, or "free" to fit one.'
        )
    try:
        return float(value)
    except OverflowError:
        raise DataError(f"{key} holds a number beyond 1e308. Change the units.") from None
