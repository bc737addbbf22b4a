"""Strict JSON as text, and checks of the form of what it holds."""

from __future__ import annotations

import json
import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from typing import Any, NoReturn, TypeAlias, TypeVar

import numpy as np

from flowgraph.files.saved.limits import within
from flowgraph.model.errors import DataError, listing, suggestion

T = TypeVar("T")
JsonObject: TypeAlias = dict[str, Any]
"""An object whose keys are known. Each value is checked where it is read."""

_KINDS = {dict: "an object", list: "a list", str: "a string", bool: "true or false"}
_TABLES = ("definitions", "graphs", "nodes", "edges", "queues", "places", "entries", "state")
_STEPS = bytes(1 if byte in b"[{" else 255 if byte in b"]}" else 0 for byte in range(256))
_NO_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")
_compact = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def to_text(document: JsonObject) -> bytes:
    """A document with a line for each node and edge, so that it reads and compares well."""
    contents = "".join([*_spread(document, "\n"), "\n"]).encode("ascii")
    within("bytes", len(contents))
    _check_extent(contents)
    return contents


def _spread(value: JsonObject | list[object], margin: str) -> Iterator[str]:
    inner, is_object = margin + " ", isinstance(value, dict)
    yield "{" if is_object else "["
    for k, (key, item) in enumerate(value.items() if isinstance(value, dict) else enumerate(value)):
        yield f"{',' if k else ''}{inner}{_compact(key) + ': ' if is_object else ''}"
        is_table = key in _TABLES or (isinstance(item, dict) and "edges" in item)
        if is_table and item and isinstance(item, dict | list):
            yield from _spread(item, inner)
        else:
            yield _compact(item)
    yield margin + ("}" if is_object else "]")


def from_text(contents: bytes) -> object:
    """Parse UTF-8, or the UTF-16 that some editors write."""
    try:
        text = contents.decode(json.detect_encoding(contents))
    except UnicodeDecodeError as error:
        line = contents.count(b"\n", 0, error.start) + 1
        raise DataError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    _check_extent(text.encode())
    try:
        return json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_object)
    except DataError:
        raise
    except ValueError as error:
        raise DataError(f"it is not valid JSON: {error}. Mend it there.") from None


def _check_extent(contents: bytes) -> None:
    """Measure a text before the parser spends memory and stack on it."""
    bare = re.sub(rb'"[^"]*"', b"", contents.replace(b"\\\\", b"").replace(b'\\"', b""))
    within("JSON values", sum(map(bare.count, (b",", b"[", b"{"))))
    steps = np.frombuffer(bare.translate(_STEPS, _NO_BRACKETS), np.int8)
    within("levels of JSON nesting", int(steps.cumsum(dtype=np.int32).max(initial=0)))


def _refuse_constant(word: str) -> NoReturn:
    raise DataError(f'{word} is not JSON. Write {{"float": "nan"}}, or "inf" or "-inf".')


def _object(pairs: list[tuple[str, object]]) -> JsonObject:
    found = dict(pairs)
    if len(found) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise DataError(f"an object has the key {reprlib.repr(key)} twice. Keep one.")
    return found


def wrong(what: str, value: object, wanted: str) -> DataError:
    """The error for a value of the wrong form."""
    return DataError(f"{what} is {reprlib.repr(value)}. It must be {wanted}.")


def typed(value: object, kind: type[T], what: str) -> T:
    """``value``, if it is of that JSON type."""
    if type(value) is not kind:
        raise wrong(what, value, _KINDS[kind])
    return value


def natural(value: object, what: str, below: int = 2**63) -> int:
    """``value``, if it is a count or an index."""
    if type(value) is not int or not 0 <= value < below:
        raise wrong(what, value, f"a whole number, at least 0 and below {below:,}")
    return value


def row(value: object, length: int, what: str) -> list[Any]:
    """``value``, if it is a list of that length."""
    if type(value) is not list or len(value) != length:
        raise wrong(what, value, f"a list of {length}")
    return value


def fields(value: object, what: str, required: str, optional: str = "") -> JsonObject:
    """``value``, if it is an object with the required keys, and no unknown one."""
    found: JsonObject = typed(value, dict, what)
    needed = required.split()
    known = needed + optional.split()
    for key in found:
        if key not in known:
            raise DataError(
                f"{what} has the key {reprlib.repr(key)}. Its keys are {listing(known)}."
                + suggestion(key[:100], known)
            )
    for key in needed:
        if key not in found:
            raise DataError(f"{what} has no {key!r}. Give it one.")
    return found
