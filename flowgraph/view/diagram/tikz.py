r"""A picture as TikZ, in a document that pdflatex turns into a page of the picture's size.

The ``tikzpicture`` holds its own colours, and needs only ``\usepackage{tikz}``: it can be copied
into a paper as it stands.
"""

from __future__ import annotations

import itertools
import unicodedata

from flowgraph.view.diagram import ink
from flowgraph.view.diagram.ink import Picture
from flowgraph.view.diagram.scene import Label, Line, Point, Shape
from flowgraph.view.diagram.text import LINE_SPACING, SYMBOLS, spans

_DOCUMENT = r"""\documentclass{article}
\usepackage{tikz}
\begin{document}
\setbox0=\hbox{%
PICTURE}
\pdfpagewidth=\dimexpr\wd0+8pt\relax \pdfpageheight=\dimexpr\ht0+\dp0+8pt\relax
\hoffset=\dimexpr4pt-1in\relax \voffset=\hoffset
\shipout\box0
\end{document}
"""
_LARGEST = 16_000.0  # points; TeX has no longer lengths
_IN_MATH = {character: f"\\{name}" for name, character in SYMBOLS.items()} | {
    "\N{MINUS SIGN}": "-",
    "\N{PRIME}": "{}'",
    "\N{LOGICAL OR}": r"\vee",
    "\N{MICRO SIGN}": r"\mu",
    "∧": r"\wedge",
    "⊻": r"\underline{\vee}",
    "¬": r"\neg",
    "√": r"\surd",
    "∛": r"{}^3\surd",
    "∅": r"\emptyset",
    "∠": r"\angle",
    "⊗": r"\otimes",
    "⊙": r"\odot",
    "‖": r"\|",
    "⌊": r"\lfloor",
    "⌋": r"\rfloor",
    "⌈": r"\lceil",
    "⌉": r"\rceil",
    "↑": r"\uparrow",
    "↓": r"\downarrow",
    "⋮": r"\vdots",
    "●": r"\bullet",
    "°": r"{}^\circ",
    "<": "<",
    ">": ">",
    "|": "|",
    "\\": r"\backslash",
    "{": r"\{",
    "}": r"\}",
}
_IN_TEXT = {
    **{character: f"\\{character}" for character in "#%&_"},
    **{character: f"{{\\ttfamily\\upshape\\char{ord(character)}}}" for character in '"^~$`'},
    "-": "{-}",  # which would join with the next one to a dash
    "'": "{'}",
    "[": "{[}",  # which would be an option of the line break before it
    "*": "{*}",
    " ": "\\ ",
    **{
        letter: f"{{\\{name}}}"
        for letter, name in zip("ßæÆøØœŒłŁ", "ss ae AE o O oe OE l L".split(), strict=True)
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def to_tikz(picture: Picture) -> str:
    """The text of a .tex file."""
    scene, bounds = picture.scene.moved(-picture.bounds().centre), picture.bounds()
    picture = picture._replace(scene=scene)
    scale = min(1.0, _LARGEST / max(bounds.size.real, bounds.size.imag, 1.0))
    pen = _Pen(scale)
    for k, shape in enumerate(scene.shapes):
        pen.shape(shape, k in picture.lit)
    for line in scene.lines:
        pen.line(line, picture.visible(line), line.key in picture.marked)
    for stroke in scene.strokes:
        pen.commands.append(f"\\draw {pen.path(stroke)};")
    for label in [*scene.labels, picture.footnote()]:
        pen.label(label)
    body = [
        f"\\begin{{tikzpicture}}[x=1pt, y=-1pt, line width={0.7 * scale:.2f}pt, >=latex]",
        *(
            f"\\definecolor{{{name}}}{{HTML}}{{{code[1:].upper()}}}"
            for code, name in pen.colours.items()
        ),
        *pen.commands,
        "\\end{tikzpicture}",
    ]
    return _DOCUMENT.replace("PICTURE", "\n".join(body))


class _Pen:
    """A paper gives a figure its own caption, so there is no title."""

    def __init__(self, scale: float) -> None:
        self.scale = scale
        self.colours: dict[str, str] = {}
        self.commands: list[str] = []

    def colour(self, code: str) -> str:
        return "black" if code == ink.INK else self.colours.setdefault(code, f"fg{code[1:]}")

    def at(self, point: Point) -> str:
        return f"({point.real * self.scale:.1f},{point.imag * self.scale:.1f})"

    def path(self, points: list[Point]) -> str:
        return " -- ".join(map(self.at, points))

    def shape(self, shape: Shape, is_lit: bool) -> None:
        form, fill, colour = ink.OUTLINES.get(shape.kind, ink.NO_OUTLINE)
        if form == "none" and not is_lit:
            return
        fill, (low, high) = ink.LIT if is_lit else fill, shape.box
        options = [self.colour(colour), *([f"fill={self.colour(fill)}"] if fill else [])]
        path = f"{self.at(low)} rectangle {self.at(high)}"
        if form == "circle":
            path = f"{self.at(shape.centre)} circle ({shape.size.real / 2 * self.scale:.1f}pt)"
        elif form == "triangle":
            half = shape.heading * shape.size.real / 2
            path = (
                self.path([shape.centre + half * way for way in (1, -1 + 1j, -1 - 1j)])
                + " -- cycle"
            )
        elif form == "rounded":
            options.append(f"rounded corners={4 * self.scale:.1f}pt")
        elif form == "raised":
            options.append("double")
        self.commands.append(f"\\draw[{', '.join(options)}] {path};")

    def line(self, line: Line, points: list[Point], is_marked: bool) -> None:
        options = {
            "->": line.has_arrow,
            "dashed": line.is_dashed,
            "very thick": is_marked or line.is_tie,
            self.colour(ink.TOKEN if is_marked else ink.TIE if line.is_tie else ink.INK): True,
        }
        chosen = ", ".join(option for option, is_chosen in options.items() if is_chosen)
        self.commands.append(f"\\draw[{chosen}] {self.path(points)};")
        for dot in line.dots:
            radius = ink.DOT / 2 * self.scale
            self.commands.append(
                f"\\fill[{self.colour(ink.TOKEN)}] {self.at(dot)} circle ({radius:.1f}pt);"
            )

    def label(self, label: Label) -> None:
        colour = self.colour(ink.LETTERING_COLOURS.get(label.lettering, ink.INK))
        # The sizes of Computer Modern that come nearest to the room that was left for a label.
        font = (
            "\\fontsize{10.95}{13}"
            if label.lettering in ("plain", "signal")
            else "\\fontsize{9}{11}"
        )
        font += "\\itshape" if label.lettering == "signal" else "\\selectfont"
        options = f"inner sep=0, text={colour}, font={font}"
        options += f", scale={self.scale:.3f}" if self.scale < 1 else ""
        lines = label.text.split("\n")
        for k, line in enumerate(lines):
            at = label.box.centre + (k - (len(lines) - 1) / 2) * LINE_SPACING * label.font * 1j
            if line:
                self.commands.append(f"\\node[{options}] at {self.at(at)} {{{_line(line)}}};")


def _line(text: str) -> str:
    return "".join(
        f"${_characters(span.source, is_math=True)}$" if span.runs else _characters(span.source)
        for span in spans(text)
    )


def _characters(text: str, *, is_math: bool = False) -> str:
    """Text in ASCII. In a formula, which `spans` has checked, ASCII keeps its meaning to TeX."""
    pieces = []
    for script, group in itertools.groupby(unicodedata.normalize("NFC", text), _script):
        if script:
            plain = _characters(unicodedata.normalize("NFKC", "".join(group)), is_math=True)
            pieces.append(f"\\ensuremath{{{{}}{script}{{{plain}}}}}")
        else:
            pieces += [c if is_math and c.isascii() else _character(c, is_math) for c in group]
    return "".join(pieces)


def _script(character: str) -> str:
    tag = unicodedata.decomposition(character).partition(" ")[0]
    return {"<sub>": "_", "<super>": "^"}.get(tag, "")


def _character(character: str, is_math: bool) -> str:
    if character in _IN_MATH:
        return f"\\ensuremath{{{_IN_MATH[character]}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if character in _IN_TEXT or character.isascii():
        text = _IN_TEXT.get(character, character)
    elif base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        text = f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    else:  # pdflatex's own fonts lack it
        text = f"{{[}}U+{ord(character):04X}]"
    return f"\\mbox{{{text}}}" if is_math else text
