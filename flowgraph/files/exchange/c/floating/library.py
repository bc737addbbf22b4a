"""The functions that exported code may call, from the C files beside this one.

They are written for double, and respelt here for float. Empty lines part them, and each comes after
those that it calls. One that has the type NUMBER is made twice: for real and for complex numbers.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping
from importlib import resources

from flowgraph.files.exchange.c.floating.expressions import Precision
from flowgraph.files.exchange.c.reserved import is_in_libm

_FILES = ("entrywise.c", "arrays.c", "noise.c")
_OPERAND = r"([^(),]+)"
_FOR_REAL = {
    "KIND_": "",
    "NUMBER": "double",
    "SIZE": "fabs",
    rf"(?:CONJUGATE|REAL_PART)\({_OPERAND}\)": r"\1",
    rf"TIMES\({_OPERAND}, {_OPERAND}\)": r"\1 * \2",
    rf"OVER\({_OPERAND}, {_OPERAND}\)": r"\1 / \2",
}
_FOR_COMPLEX = {
    "KIND_": "complex_",
    "NUMBER": "double _Complex",
    "SIZE": "cabs",
    "CONJUGATE": "conj",
    "REAL_PART": "creal",
    "TIMES": "times",
    "OVER": "over",
}


@functools.cache
def functions(precision: Precision) -> Mapping[str, list[str]]:
    """The lines of each function by its name. Each comes after those that it calls."""
    sources = (resources.files(__package__).joinpath(name).read_text("ascii") for name in _FILES)
    found = {}
    for text in (text for source in sources for text in source.strip().split("\n\n")[1:]):
        for words in (_FOR_REAL, _FOR_COMPLEX) if "NUMBER" in text else ({},):
            respelt = _in_precision(_with_words(text, words), precision)
            name = re.findall(r"^static .*?(\w+)\(", respelt, re.MULTILINE)[0]
            found[name] = respelt.splitlines()
    return found


def _with_words(text: str, words: Mapping[str, str]) -> str:
    for pattern, meaning in words.items():
        text = re.sub(pattern, meaning, text)
    return text


def _in_precision(text: str, precision: Precision) -> str:
    def with_suffix(call: re.Match[str]) -> str:
        return call[0] + precision.suffix if is_in_libm(call[0]) else call[0]

    text = text.replace("double", precision.real).replace("(int64_t)", f"({precision.whole})")
    text = re.sub(r"\d+\.\d+", lambda number: precision.number(float(number[0])).text, text)
    return re.sub(r"\w+(?=\()", with_suffix, text)
