"""Finding the graph that a command names, in a saved file or in Python."""

from __future__ import annotations

import inspect
import sys
import traceback
import types
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import flowgraph as fg
from flowgraph.cli.mistakes import UsageError
from flowgraph.files.saved.values import is_record
from flowgraph.model.errors import DataError, FlowgraphError, listing, suggestion
from flowgraph.model.graph import Graph
from flowgraph.model.location import is_ours
from flowgraph.model.node import FunctionNode, Node

_MODULE = "__flowgraph_file__"  # not "__main__", so that a script's own main part does not run


def files_read(options: Namespace) -> list[Path | None]:
    """Every file that a command on a graph reads."""
    return [_split(options.graph)[0], *options.nodes, getattr(options, "data", None)]


def load_graph(options: Namespace) -> Graph:
    """The graph of the GRAPH argument."""
    found = load_subject(options)
    if not isinstance(found, Graph):
        raise DataError(
            f"{options.graph} holds a {type(found).__name__}. Give a file with a graph."
        )
    return found


def load_subject(options: Namespace) -> object:
    """What the GRAPH argument names. A saved file may hold something else than a graph."""
    path, name = _split(options.graph)
    if path.suffix.lower() == ".py":
        if options.nodes:
            raise UsageError(f"--nodes is for a saved graph. Import the nodes in {path}.")
        return _from_python(path, name)
    kinds = [each for file in options.nodes for each in _node_types(file)]
    return fg.load(path, nodes=list(dict.fromkeys(kinds)))


def _split(text: str) -> tuple[Path, str]:
    file, _, name = text.rpartition(":")
    return (Path(file), name) if file.lower().endswith(".py") else (Path(text), "")


def _from_python(path: Path, name: str) -> Graph:
    names = _execute(path)
    graphs = [key for key, value in names.items() if isinstance(value, Graph)]
    makers = [
        key
        for key, value in names.items()
        if inspect.isfunction(value) and value.__module__ == _MODULE and not key.startswith("_")
    ]
    if not name and len(graphs) == 1:
        name = graphs[0]
    if name not in names:
        raise UsageError(
            (f"{path} defines no {name!r}." if name else f"name the graph, as in {path}:NAME.")
            + f" Its graphs and functions are {listing(graphs + makers)}."
            + suggestion(name, graphs + makers)
        )
    found, verb = names[name], "is"
    if callable(found) and not isinstance(found, Graph | Node):
        with _users_code(path):
            found, verb = found(), "returns a value that is"
    if not isinstance(found, Graph):
        what = "None" if found is None else f"of type {type(found).__name__}"
        raise DataError(
            f"{path}:{name} {verb} {what}. Name a graph, or a function that returns one."
        )
    return found


def _is_users_type(value: object) -> bool:
    """Whether this is a type of node, or a named tuple in which a node may keep its state."""
    return isinstance(value, FunctionNode) or (
        isinstance(value, type)
        and (issubclass(value, Node) or is_record(value))
        and not is_ours(value.__module__)
    )


def _node_types(path: Path) -> list[object]:
    """What a file defines or imports that a saved graph may name."""
    found = list(filter(_is_users_type, _execute(path).values()))
    if not found:
        raise DataError(f"{path} defines no node. Use @fg.node, or subclass fg.Node.")
    return found


def _execute(path: Path) -> dict[str, object]:
    source = path.read_bytes()
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    with _users_code(path):
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return vars(module)


@contextmanager
def _users_code(path: Path) -> Iterator[None]:
    """Run as a script does, but print to standard error. A fault names its line in the file."""
    arguments, folder = sys.argv, str(path.resolve().parent)
    sys.argv = [str(path)]
    if folder not in sys.path:  # it stays, for a node that imports when it fires
        sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        text = traceback.format_exception_only(error)[-1].strip()
        if isinstance(error, SyntaxError) and error.filename == str(path):
            lines, text = [error.lineno], f"{type(error).__name__}: {error.msg}"
        elif isinstance(error, SystemExit):
            text = "it exits. Put that part under `if __name__ == '__main__':`."
        elif isinstance(error, FlowgraphError):
            text = str(error)
        where = f"{path}, line {lines[-1]}" if lines and lines[-1] else str(path)
        raise DataError(f"{where}: {text}") from error
    finally:
        sys.argv = arguments
