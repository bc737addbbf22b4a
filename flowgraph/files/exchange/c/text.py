"""The text of C: comments, declarations, initializers, and statements in blocks."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from flowgraph.files.exchange.names import comment_text

WIDTH = 100
INDENT = "    "


def comment(text: str) -> str:
    """A comment on one line, which may quote users' names."""
    return f"/* {comment_text(text)} */"


def long_comment(*paragraphs: str) -> list[str]:
    """The lines of a comment of any length."""
    if len(paragraphs) == 1 and len(comment(paragraphs[0])) <= WIDTH - len(INDENT):
        return [comment(paragraphs[0])]
    lines = [x for each in paragraphs for x in ["", *_wrapped(comment_text(each), WIDTH - 7)]]
    return [f"/* {lines[1]}", *(f" * {line}".rstrip() for line in lines[2:]), " */"]


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def words_in(lines: Sequence[str]) -> set[str]:
    """The identifiers that some code uses, apart from its fields and its comments."""
    code = re.sub(r"/\*.*?\*/", " ", "\n".join(lines), flags=re.DOTALL)
    return set(re.findall(r"(?<![\w.])(?<!->)[A-Za-z_]\w*", code))


def subscripts(indexes: Sequence[object]) -> str:
    """``[i][j]``, for the sizes of an array or for one of its entries."""
    return "".join(f"[{each}]" for each in indexes)


def table(kind: str, name: str, shape: Sequence[int], entries: Sequence[str]) -> list[str]:
    """The definition of a constant array, from its entries row by row."""
    head = f"static const {kind} {name}{subscripts(shape)} = "
    first, *rest = _braced(shape, entries, WIDTH - len(head) - 1)
    lines = [head + first, *rest]
    return [*lines[:-1], f"{lines[-1]};"]


def _braced(shape: Sequence[int], entries: Sequence[str], room: int) -> list[str]:
    if len(shape) == 1:
        line = ", ".join(entries)
        if len(line) + 2 <= room:
            return [f"{{{line}}}"]
        packed = _wrapped(", ".join(x.replace(" ", "~") for x in entries), WIDTH - 12)
        inner = [each.replace("~", " ") for each in packed]
    else:
        inner, step = [], len(entries) // shape[0]
        for start in range(0, len(entries), step):
            *lines, last = _braced(shape[1:], entries[start : start + step], WIDTH - 8)
            inner += [*lines, f"{last},"]
    return ["{", *(INDENT + line for line in inner), "}"]


class Block:
    """The statements of a function, as they are added."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._depth = 1

    def add(self, *lines: str) -> None:
        """Add whole lines."""
        self.lines += [INDENT * self._depth + line if line else "" for line in lines]

    def statement(self, text: str) -> None:
        """Add a statement. A long one is broken before an operator."""
        room = WIDTH - len(INDENT) * self._depth
        if len(text) <= room:
            self.add(text)
            return
        glued = re.sub(r" (?![-+?:] |&& |\|\| )", "~", text)
        self.add(*(line.replace("~", " ") for line in _wrapped(glued, room, 2 * INDENT)))

    def remark(self, text: str) -> None:
        """Begin a paragraph with a comment."""
        if self.lines and self.lines[-1] and not self.lines[-1].endswith("{"):
            self.add("")
        self.add(*long_comment(text))

    @contextmanager
    def within(self, head: str) -> Iterator[None]:
        """The braces after an ``if`` or a ``for``."""
        self.add(f"{head} {{")
        self._depth += 1
        yield
        self._depth -= 1
        self.add("}")

    @contextmanager
    def loop(self, counter: str, stop: int | str, start: int | str = 0) -> Iterator[None]:
        """A loop that counts from ``start`` up to ``stop - 1``."""
        with self.within(f"for (int {counter} = {start}; {counter} < {stop}; {counter}++)"):
            yield

    def function(self, signature: str, arguments: Sequence[str]) -> list[str]:
        """A function of these statements. The ``arguments`` that they do not use are marked so."""
        used = words_in(self.lines)
        unused = [f"{INDENT}(void){name};" for name in arguments if name not in used]
        return [signature, "{", *unused, *self.lines, "}"]
