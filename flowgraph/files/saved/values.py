"""Python values as JSON, bit for bit. An object stands for what JSON has no form of."""

from __future__ import annotations

import base64
import itertools
import math
import re
import reprlib
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from flowgraph.files.saved.json_text import JsonObject, fields, natural, row, typed, wrong
from flowgraph.files.saved.limits import Tally, within
from flowgraph.model.errors import DataError, advised, listing
from flowgraph.model.stages import Settings, Stages
from flowgraph.model.tokens import Array, Token

_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("bool", "float16", "float32", "float64", "complex64", "complex128"),
        *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    )
}
_WORDS = {"7ff0000000000000": "inf", "fff0000000000000": "-inf", "7ff8000000000000": "nan"}
_BITS = {word: bits for bits, word in _WORDS.items()}
_SPELLED_OUT = 64  # the most entries that are written as decimal numbers
_COPIED = 1024  # Stages joins neighbouring runs up to this length


def encode(value: object, *, exact: bool = False, depth: int = 0) -> object:
    """``value`` as JSON. Unless ``exact``, a numpy scalar becomes the Python number."""
    within("levels of JSON nesting", depth)

    def each(items: Iterable[object]) -> list[object]:
        return [encode(item, exact=exact, depth=depth + 1) for item in items]

    if isinstance(value, np.generic) and value.dtype.name in _DTYPES:
        return {"scalar": _encode_array(np.asarray(value))} if exact else encode(value.item())
    kind = type(value)
    if value is None or kind in (bool, int, str, np.str_):
        return value
    if type(value) is float:
        bits = struct.pack(">d", value).hex()
        return value if math.isfinite(value) else {"float": _WORDS.get(bits, bits)}
    if type(value) is complex:
        return {"complex": each((value.real, value.imag))}
    if type(value) is np.ndarray and value.dtype.name in _DTYPES:
        return _encode_array(value)
    if value is Ellipsis:
        return {"ellipsis": None}
    return _encode_container(value, each)


def _encode_container(value: Any, each: Callable[[Iterable[object]], list[object]]) -> object:
    kind = type(value)
    if kind is list:
        return each(value)
    if kind is tuple:
        return {"tuple": each(value)}
    if is_record(kind):
        return {"record": [kind.__name__, each(value)]}
    if isinstance(value, Mapping):
        return {"dict": [each(pair) for pair in value.items()]}
    if kind in (slice, range):
        return {kind.__name__: each((value.start, value.stop, value.step))}
    if kind is Stages:
        within("stages", len(value))
        return {"stages": [_encode_run(run) for run in value.runs]}
    if kind is Settings:
        within("stages", value.length)
        return {"settings": [each(run) for run in value.runs()]}
    raise DataError(
        f"{reprlib.repr(value)} is a {kind.__name__}, which a file cannot hold. Use numbers, "
        "strings, numeric arrays and Stages, in lists, tuples or dicts."
    )


def is_record(kind: object) -> bool:
    """Whether this is a class of named tuples."""
    return isinstance(kind, type) and issubclass(kind, tuple) and hasattr(kind, "_make")


def _encode_array(array: Array) -> JsonObject:
    _check_shape(array.shape)
    name = array.dtype.name
    if name == "float64" and array.size <= _SPELLED_OUT and np.isfinite(array).all():
        return {"array": array.ravel().tolist(), "shape": list(array.shape)}
    within("bytes", array.nbytes * 4 // 3)
    packed = base64.b64encode(array.astype(_DTYPES[name], copy=False).tobytes())
    return {"array": packed.decode(), "shape": list(array.shape), "dtype": name}


def _encode_run(run: Array) -> JsonObject:
    if len(run) > 1 and run.strides[0] == 0:
        return {"repeat": _encode_array(np.asarray(run[0])), "count": len(run)}
    return _encode_array(run)


def _check_shape(shape: tuple[int, ...]) -> None:
    """An empty array takes no room in the file, whatever its other sizes."""
    if 0 in shape:
        within("stages", shape[0])
        within("entries in one token", math.prod(filter(None, shape[1:])))


def encode_tokens(tokens: Iterable[Token]) -> list[JsonObject]:
    """A queue as arrays, each of which has tokens of one shape and type along axis 0."""
    groups = itertools.groupby(tokens, key=lambda token: (token.shape, token.dtype))
    return [_encode_array(np.array(list(group))) for _, group in groups]


class Decoder:
    """Reads the values of one file. ``types`` are the user's, by name."""

    def __init__(self, types: Mapping[str, object]) -> None:
        self.types = dict(types)
        self.tally = Tally()

    def value(self, data: object) -> Any:
        """Undo `encode`."""
        if type(data) is list:
            return [self.value(item) for item in data]
        if type(data) is not dict:
            return data
        if "array" in data:
            return _array(data)
        tag, body = next(iter(data.items())) if len(data) == 1 else (None, None)
        readers: dict[str | None, Callable[[object], object]] = {
            "float": lambda _: _float(data),
            "complex": lambda body: complex(*map(_float, row(body, 2, "a complex number"))),
            "scalar": lambda body: _array(body)[()],
            "tuple": lambda body: tuple(self.value(typed(body, list, "a tuple"))),
            "record": lambda body: self._record(*row(body, 2, "a record")),
            "dict": self._dict,
            "slice": lambda body: slice(*self.value(row(body, 3, "a slice"))),
            "range": _range,
            "ellipsis": lambda _: Ellipsis,
            "stages": self._stages,
            "settings": self._settings,
        }
        if tag not in readers:
            raise wrong("a value", data, 'of a known form, such as {"array": [1, 2], "shape": [2]}')
        return readers[tag](body)

    def runs(self, data: object) -> list[Array]:
        """Undo `encode_tokens`, as far as the arrays."""
        runs = [_run(item) for item in typed(data, list, "a list of tokens")]
        self.tally.add("tokens", sum(map(len, runs)))
        return runs

    def _record(self, name: object, items: object) -> object:
        kind: Any = self.types.get(typed(name, str, "the name of a record"))
        if not is_record(kind):
            option = advised("nodes", "nodes=[...]")
            raise DataError(f"it holds the named tuple {name!r}. Pass that class in {option}.")
        return kind._make(self.value(row(items, len(kind._fields), f"a {name}")))

    def _dict(self, body: object) -> dict[object, object]:
        pairs = [self.value(row(pair, 2, "a dict's item")) for pair in typed(body, list, "a dict")]
        try:
            return dict(pairs)
        except TypeError:
            raise wrong("a dict", body, "keyed by strings, numbers or tuples") from None

    def _stages(self, body: object) -> Stages:
        runs: list[Array] = []
        for item in typed(body, list, "a list of stages"):
            if type(item) is dict and "repeat" in item:
                once = _tokens(fields(item, "a repeated stage", "repeat count")["repeat"])
                within("stages", count := natural(item["count"], "a count of stages"))
                runs += Stages.repeat(once, count).runs
            elif len(run := _run(item)):
                runs.append(run)
        within("stages", sum(map(len, runs)))
        for pair in itertools.pairwise(runs):
            if pair[0].shape[1:] == pair[1].shape[1:] and max(map(len, pair)) <= _COPIED:
                made = sum(run.size for run in pair if run.strides[0] == 0)
                self.tally.add("entries made by repetition", made)
        return Stages.of_runs(runs)

    def _settings(self, body: object) -> Settings:
        pairs = (row(pair, 2, "a setting") for pair in typed(body, list, "a list of settings"))
        runs = [(self.value(value), natural(count, "a count of stages")) for value, count in pairs]
        within("stages", sum(count for _, count in runs))
        try:
            return Settings(runs)
        except ValueError:
            raise wrong("a list of settings", body, "free of arrays") from None


def _float(data: object) -> float:
    if type(data) is float or (type(data) is int and abs(data) < 1e308):
        return float(data)
    word = data.get("float") if type(data) is dict else None
    if type(word) is not str or not re.fullmatch("[0-9a-f]{16}", bits := _BITS.get(word, word)):
        raise wrong(
            "a number", data, 'decimal, or {"float": "nan"}, "inf", "-inf" or 16 hex digits'
        )
    return float(struct.unpack(">d", bytes.fromhex(bits))[0])


def _range(body: object) -> range:
    parts = row(body, 3, "a range")
    if not all(type(part) is int and abs(part) < 2**62 for part in parts) or not parts[2]:
        raise wrong("a range", body, "a whole start, stop and step")
    within("tokens", len(found := range(*parts)))
    return found


def _array(data: object) -> Array:
    data = fields(data, "an array", "array shape", "dtype")
    shape = tuple(natural(size, "a size") for size in typed(data["shape"], list, "a shape"))
    if len(shape) > 30:
        raise wrong("a shape", shape, "at most 30 sizes")
    _check_shape(shape)
    name, entries = typed(data.get("dtype", "float64"), str, "a dtype"), data["array"]
    if name not in _DTYPES:
        raise wrong("a dtype", name, f"one of {listing(_DTYPES, len(_DTYPES))}")
    if type(entries) is list and name == "float64":
        flat = np.array([_float(entry) for entry in entries], np.float64)
    else:
        try:
            flat = np.frombuffer(base64.b64decode(entries, validate=True), _DTYPES[name])
        except (TypeError, ValueError):
            raise wrong("an array", entries, f"base64 of whole {name} entries") from None
    if flat.size != math.prod(shape):
        raise DataError(f"an array of shape {shape} has {flat.size:,} entries. Make them agree.")
    return flat.astype(name).reshape(shape)


def _tokens(data: object) -> Array:
    array = _array(data)
    if array.dtype not in (np.float64, np.complex128):
        raise wrong("the dtype of tokens", array.dtype.name, "float64 or complex128")
    array.flags.writeable = False
    return array


def _run(data: object) -> Array:
    if not (run := _tokens(data)).ndim:
        raise wrong("the shape of a run", [], "a count, and then the shape of each token")
    return run
