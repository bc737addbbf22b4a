"""The text of labels: how much room it takes, and the mathematics that ``$...$`` asks for."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import NamedTuple

FONT, SMALL_FONT = 12.0, 9.5
LINE_SPACING = 1.2
_SCRIPT_HEIGHT = 0.6  # in ems, that a line with a subscript or superscript needs more

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
).split()


def _greek(name: str) -> str:
    case = "CAPITAL" if name.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.replace('ambda', 'amda')}")


SYMBOLS = {name: _greek(name) for name in _GREEK} | {
    "varepsilon": "ε",
    "varphi": "φ",
    "cdot": "·",
    "times": "\N{MULTIPLICATION SIGN}",
    "div": "÷",
    "pm": "±",
    "le": "≤",
    "leq": "≤",
    "ge": "≥",
    "geq": "≥",
    "ne": "≠",
    "approx": "≈",
    "infty": "∞",
    "partial": "∂",
    "nabla": "∇",
    "int": "∫",
    "top": "\N{DOWN TACK}",
    "dagger": "†",
    "ast": "\N{ASTERISK OPERATOR}",
    "ell": "\N{SCRIPT SMALL L}",
    "to": "→",
    "ldots": "…",
    "cdots": "⋯",
}
"""The commands of TeX that stand for one character."""

_FUNCTIONS = "sin cos tan tanh exp log ln max min det arg".split()
_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304", "dot": "\u0307", "ddot": "\u0308"}
_PLAIN = "0123456789+\N{MINUS SIGN}=()"
_SCRIPTS = {
    "_": dict(zip(_PLAIN + "aehijklmnoprstuvx", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", strict=True)),
    "^": dict(zip(_PLAIN + "inTH", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁱⁿᵀᴴ", strict=True)),
}
# As in Markdown, dollars hug their formula and stand apart from words: "$5 or $6" is no formula.
_FORMULA = re.compile(r"(?<![\w$\\])\$(?=\S)([^$\n]+)(?<=\S)\$(?![\w$])")
_TOKEN = re.compile(r"\\[a-zA-Z]+|\S")
_LONGEST_FORMULA = 200  # characters, which also bounds the nesting


class Run(NamedTuple):
    """Some characters in one style. ``script`` is ``_`` or ``^`` for a subscript or superscript."""

    text: str
    script: str = ""
    is_italic: bool = False
    is_overlined: bool = False


class Span(NamedTuple):
    """A piece of a line as it was typed, and its runs if it is a formula."""

    source: str
    runs: tuple[Run, ...] = ()


class _NotMathematics(Exception):
    """Text between dollars that the small part of TeX known here does not cover."""


def scripted(text: str, script: str) -> str:
    """Digits and a few letters as Unicode's subscripts (``_``) or superscripts (``^``)."""
    return "".join(_SCRIPTS[script][c] for c in text.replace("-", "\N{MINUS SIGN}"))


def spans(line: str) -> list[Span]:
    """A line cut into plain text and formulas. What cannot be read as a formula stays as typed."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    found, start = [], 0
    for match in _FORMULA.finditer(line):
        if len(match[1]) > _LONGEST_FORMULA:
            continue
        try:
            runs = _sequence(_TOKEN.findall(match[1])[::-1], until=None)
        except _NotMathematics:
            continue
        found += [Span(line[start : match.start()]), Span(match[1], tuple(runs))]
        start = match.end()
    return [span for span in (*found, Span(line[start:])) if span.source]


def _sequence(tokens: list[str], until: str | None) -> list[Run]:
    """Read from ``tokens``, whose next one is last, to a closing brace or to the end."""
    runs: list[Run] = []
    scripts = ""  # those that the last atom has; TeX allows one of each
    while (token := tokens[-1] if tokens else None) != until:
        if token in ("_", "^", "'"):
            script = "_" if tokens.pop() == "_" else "^"
            if script in scripts:
                raise _NotMathematics
            scripts += script
            runs += [Run("\N{PRIME}")] if token == "'" else _script(_argument(tokens), script)
        else:
            runs += _atom(tokens)
            scripts = ""
    if not runs:
        raise _NotMathematics
    return runs


def _script(runs: list[Run], script: str) -> list[Run]:
    text = "".join(run.text for run in runs)
    if set(text) <= _SCRIPTS[script].keys():
        return [Run(scripted(text, script))]
    return [run._replace(script=script) for run in runs]


def _argument(tokens: list[str]) -> list[Run]:
    """An atom that TeX takes as an argument: a group, or one that has no argument itself."""
    if tokens and len(tokens[-1]) > 1 and tokens[-1][1:] not in SYMBOLS:
        raise _NotMathematics
    return _atom(tokens)


def _atom(tokens: list[str]) -> list[Run]:
    if not tokens or tokens[-1] in "}_^'\\%#&~":
        raise _NotMathematics
    token = tokens.pop()
    if token == "{":
        runs = _sequence(tokens, until="}")
        tokens.pop()
        return runs
    if len(token) == 1:
        return [Run(token.replace("-", "\N{MINUS SIGN}"), is_italic=token.isalpha())]
    return _command(token[1:], tokens)


def _command(name: str, tokens: list[str]) -> list[Run]:
    if name in SYMBOLS:
        return [Run(SYMBOLS[name], is_italic=name in _GREEK and name.islower())]
    if name in _FUNCTIONS:
        return [Run(f"{name} ")]
    if name == "sqrt" and tokens[-1:] != ["["]:
        return [Run("√"), *(run._replace(is_overlined=True) for run in _argument(tokens))]
    if name in _ACCENTS:
        first, *rest = _argument(tokens)
        return [first._replace(text=first.text + _ACCENTS[name]), *rest]
    if name == "mathrm":
        return [run._replace(is_italic=False) for run in _argument(tokens)]
    if name == "frac":
        above, below = _argument(tokens), _argument(tokens)
        return [*_bracketed(above), Run("/"), *_bracketed(below)]
    raise _NotMathematics


def _bracketed(runs: list[Run]) -> list[Run]:
    return runs if len(runs) == 1 else [Run("("), *runs, Run(")")]


def _width(character: str) -> float:
    """In ems, in DejaVu Sans, the widest of the fonts that a viewer may choose."""
    if unicodedata.combining(character):
        return 0.0
    if unicodedata.east_asian_width(character) in "WF" or character in "mMW@%…⋯":
        return 1.0
    if character in " .,:;'[]()|·/!-fijlrtIJ" or unicodedata.category(character) in ("No", "Lm"):
        return 0.41
    if character == "w" or unicodedata.category(character) in ("Sm", "So") or character in "#&^":
        return 0.84
    return 0.76 if character.isupper() else 0.64


@functools.lru_cache(maxsize=4096)
def text_size(text: str, font: float = FONT) -> complex:
    """Enough room for some lines of text, as width + height j."""
    lines = [
        [run for span in spans(line) for run in span.runs or [Run(span.source)]]
        for line in text.split("\n")
    ]
    width = max(sum(_width(c) for run in runs for c in run.text) for runs in lines)
    scripts = sum(_SCRIPT_HEIGHT for runs in lines if any(run.script for run in runs))
    return font * complex(width, LINE_SPACING * len(lines) + scripts)
