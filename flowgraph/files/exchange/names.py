"""Users' names as identifiers and comments, which they cannot break out of in C or in Verilog."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable

_LONGEST = 56  # C tells names apart by 63 characters, and a number may have to follow
_SPOKEN = {"√": " sqrt ", "⁻¹": " inverse ", "'": " prime ", "ß": "ss"}


def _in_ascii(text: str) -> str:
    """Printable ASCII: accents are dropped, Greek letters spelt out, and other letters numbered."""

    def spelt(letter: str) -> str:
        if " " <= letter <= "~":
            return letter
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"] and "LETTER" in words:
            word = words[-1].lower().replace("lamda", "lambda")
            return word.title() if letter.isupper() else word
        if letter.isalnum():
            return f" u{ord(letter):04X} "
        return "" if unicodedata.combining(letter) else " "

    for sign, word in _SPOKEN.items():
        text = text if sign.isascii() else text.replace(sign, word)
    return " ".join("".join(map(spelt, unicodedata.normalize("NFKD", text))).split())


def identifier(name: str) -> str:
    """ASCII letters, digits and single underscores, with a letter first."""
    spoken = _in_ascii(name).replace("'", _SPOKEN["'"])
    joined = "_".join(re.findall("[A-Za-z0-9]+", spoken))
    if re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name) and "__" not in name:
        joined = name
    return (joined if joined[:1].isalpha() else f"x{joined}")[:_LONGEST]


def comment_text(text: str) -> str:
    """One line that neither ends a comment, nor opens one, nor joins the next line to itself."""
    line = _in_ascii(text).replace("\\", "|").replace("`", "'")
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", line)


class Names:
    """The identifiers of one scope. None is reserved by the language, or given out twice."""

    def __init__(self, is_reserved: Callable[[str], bool], taken: Iterable[str] = ()) -> None:
        self._is_reserved = is_reserved
        self.taken = set(taken)
        self._repeats: Counter[str] = Counter()

    def new(self, name: str) -> str:
        """The name itself if it can be. A reserved one gains an underscore, a taken one a number."""
        stem = found = identifier(name)
        if self._is_reserved(stem):
            found = f"{stem}_"
        while found in self.taken or self._is_reserved(found):
            self._repeats[stem] += 1
            found = f"{stem.rstrip('_')}_{self._repeats[stem] + 1}"
        self.taken.add(found)
        return found

    def for_all(self, names: Iterable[str]) -> list[str]:
        """`new` for each. Those that need no change come first, so that no other takes their place."""
        wanted = list(names)

        def needs_change(k: int) -> bool:
            return identifier(wanted[k]) != wanted[k] or self._is_reserved(wanted[k])

        found = {k: self.new(wanted[k]) for k in sorted(range(len(wanted)), key=needs_change)}
        return [found[k] for k in range(len(wanted))]
