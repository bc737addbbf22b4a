"""What every export to C has, whatever its numbers are: three structs, return codes, two functions."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from flowgraph import __version__
from flowgraph.files.exchange.c.reserved import (
    HEADERS,
    header_of,
    is_reserved,
    is_reserved_for_fields,
)
from flowgraph.files.exchange.c.text import (
    INDENT,
    Block,
    comment,
    long_comment,
    subscripts,
    words_in,
)
from flowgraph.files.exchange.names import Names, identifier
from flowgraph.model.errors import DataError

COUNTERS = "i j k l m n".split()
"""The names that are kept for the counters of loops, from the outermost on."""

ARGUMENTS = ("state", "in", "out")


class Struct:
    """The fields of a struct. The names that are known beforehand are sure to get their own."""

    def __init__(self, known: Iterable[str] = ()) -> None:
        self._names, self._lines = Names(is_reserved_for_fields), list[str]()
        wanted = list(dict.fromkeys(known))
        self._kept = dict(zip(wanted, self._names.for_all(wanted), strict=True))

    def add(self, kind: str, name: str, shape: Sequence[int] = (), remark: str = "") -> str:
        """Add a field for one of the graph's names, and return its identifier."""
        field = self._kept.pop(name, None) or self._names.new(name)
        if 0 in shape:
            self._lines.append(comment(f"{name} has no entries."))
            return field
        notes = "; ".join(filter(None, ["" if field == name.replace(" ", "_") else name, remark]))
        declaration = f"{kind} {field}{subscripts(shape)};"
        self._lines.append(f"{declaration}  {comment(notes)}" if notes else declaration)
        return field

    def typedef(self, name: str) -> list[str]:
        """Its definition."""
        has_fields = any(not line.startswith("/*") for line in self._lines)
        filler = [] if has_fields else ["char unused;  /* C has no empty struct. */"]
        return ["typedef struct {", *(INDENT + x for x in self._lines + filler), f"}} {name};"]


class Module:
    """A source file and its header, as they are filled in.

    The statements of ``init`` see ``state``. Those of ``step`` also see ``in`` and ``out``, and end
    with a return. A parameter is a field of ``state->parameters``.
    """

    def __init__(
        self,
        path: Path,
        graph: str,
        *,
        inputs: Iterable[str],
        outputs: Iterable[str],
        parameters: Iterable[str],
        own_names: Iterable[str] = (),
    ) -> None:
        """``own_names`` are those of the writer's helper functions, which no variable may take."""
        _check_file_name(path)
        self._path, self._graph = path, graph
        self.prefix = identifier(path.stem).rstrip("_")
        self._guard = f"FLOWGRAPH_{self.prefix.upper()}_H"
        self.ok = f"{self.prefix.upper()}_OK"
        public = [f"{self.prefix}_{x}" for x in "state inputs outputs parameters init step".split()]
        self.names = Names(is_reserved, [*public, self.ok, *ARGUMENTS, *COUNTERS, *own_names])
        """The identifiers of all tables, functions and variables."""
        known = list(parameters)
        self.inputs, self.outputs = Struct(inputs), Struct(outputs)
        self.parameters = Struct(known)
        self.state = Struct(["parameters"] if known else [])
        self._has_parameters = bool(known)
        if known:
            self.state.add(f"{self.prefix}_parameters", "parameters")
        self.init, self.step = Block(), Block()
        self.notes: list[str] = []
        """Paragraphs for the head of the header."""
        self._failures: dict[tuple[str, str], str] = {}
        self._definitions: dict[str, Sequence[str]] = {}

    def failure(self, node: str, reason: str) -> str:
        """The name of the return code for a check of some node."""
        if (node, reason) not in self._failures:
            name = f"{self.prefix}_failed_{identifier(node)}".upper()
            self._failures[node, reason] = self.names.new(name)
        return self._failures[node, reason]

    def define(self, name: str, lines: Sequence[str]) -> None:
        """Offer a table or a static function, after those that it uses. Unused ones are left out."""
        self._definitions[name] = lines

    def step_signature(self, name: str) -> str:
        """The head of a function that takes the arguments of the step."""
        p = self.prefix
        return f"int {name}({p}_state *state, const {p}_inputs *in, {p}_outputs *out)"

    def files(self, includes: Iterable[str] = ()) -> dict[Path, str]:
        """The text of both files. The source gets these ``includes``, and those of its types."""
        header = self._path.with_suffix(".h")
        texts = {self._path: self._source(header.name, includes), header: self._header()}
        return {path: "\n".join(lines) + "\n" for path, lines in texts.items()}

    def _init_signature(self) -> str:
        return f"void {self.prefix}_init({self.prefix}_state *state)"

    def _title(self) -> str:
        return f'The graph "{self._graph}", as exported by flowgraph {__version__}.'

    def _source(self, header: str, includes: Iterable[str]) -> list[str]:
        lines = [
            *self.init.function(self._init_signature(), ["state"]),
            "",
            *self.step.function(self.step_signature(f"{self.prefix}_step"), ARGUMENTS),
        ]
        used, kept = words_in(lines), []
        for name, definition in reversed(self._definitions.items()):
            if name in used:
                used |= words_in(definition)
                kept.append([*definition, ""])
        lines = [*(line for definition in reversed(kept) for line in definition), *lines]
        top = [*long_comment(self._title()), "", f'#include "{header}"', ""]
        return [*top, *_included(used, includes), *lines]

    def _header(self) -> list[str]:
        p, lines = self.prefix, []
        if self._has_parameters:
            lines += long_comment(f"{p}_init sets these. Change them between any two steps.")
            lines += [*self.parameters.typedef(f"{p}_parameters"), ""]
        lines += long_comment("All that passes from one step to the next. A copy is a checkpoint.")
        lines += [*self.state.typedef(f"{p}_state"), ""]
        lines += [*self.inputs.typedef(f"{p}_inputs"), ""]
        lines += [*self.outputs.typedef(f"{p}_outputs"), ""]
        lines += [*long_comment(f"What {p}_step returns."), *self._codes(), ""]
        lines += [*long_comment("Set the initial state."), f"{self._init_signature()};", ""]
        lines += long_comment(
            "Run one period. If a check fails, the state and the outputs stay as they were."
        )
        lines += [f"{self.step_signature(f'{p}_step')};", ""]
        return [
            *long_comment(self._title(), *self.notes),
            *["", f"#ifndef {self._guard}", f"#define {self._guard}", ""],
            *_included({x for x in words_in(lines) if x == "bool" or x.endswith("_t")}),
            *["#ifdef __cplusplus", 'extern "C" {', "#endif", ""],
            *lines,
            *["#ifdef __cplusplus", "}", "#endif", "", "#endif"],
        ]

    def _codes(self) -> list[str]:
        lines = [f"{self.ok} = 0"]
        for code, ((node, reason), name) in enumerate(self._failures.items(), 1):
            lines[-1] += ","
            lines += [*long_comment(f"{node}: {reason}"), f"{name} = {code}"]
        return ["enum {", *(INDENT + line for line in lines), "};"]


def _included(words: set[str], more: Iterable[str] = ()) -> list[str]:
    needed = set(filter(None, map(header_of, words)))
    lines = [f"#include <{name}>" for name in sorted(needed.union(more))]
    return [*lines, ""] if lines else []


def _check_file_name(path: Path) -> None:
    """The name goes into an ``#include``, where nothing can be escaped."""
    if not re.fullmatch(r"[\w.+ -]+", path.stem):
        raise DataError("its name cannot stand in an #include. Use letters, digits, _ and -.")
    if path.stem.lower() in HEADERS:
        raise DataError(f"its header would hide the standard {path.stem}.h. Choose another name.")
