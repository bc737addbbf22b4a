"""`save` and `load`, which pick a format by the end of the file's name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flowgraph.files.disk import atomic, read_bounded
from flowgraph.files.exchange import pnml, sdf3, vcd
from flowgraph.files.saved import document
from flowgraph.files.saved.limits import MOST
from flowgraph.files.saved.nodes import users_types
from flowgraph.model.errors import DataError, FlowgraphError
from flowgraph.model.graph import Graph
from flowgraph.scheduler.timing.timed_run import TimedSimulation

_SUBJECTS: Mapping[str, tuple[type, ...]] = {
    ".json": tuple(document.KINDS.values()),
    ".xml": (Graph,),
    ".pnml": (Graph,),
    ".vcd": (TimedSimulation,),
}


def save(
    subject: Any, path: str | os.PathLike[str], *, latency: Any = None, interval: Any = None
) -> Path:
    """Write a file, whole or not at all, and return its path.

    ``.json`` holds a graph, a realization, a model, or a checkpoint of a simulation or a stream.
    A graph also goes to SDF3 ``.xml``, with ``latency`` and ``interval``, or to ``.pnml``. A timed
    run goes to ``.vcd``.
    """
    path = _as_path(path, "fg.save(subject, path)")
    suffix = path.suffix.lower()
    try:
        _check_subject(subject, suffix)
        if suffix != ".xml" and (latency is not None or interval is not None):
            raise DataError("latency= and interval= are for .xml. Set them on the nodes instead.")
        if suffix == ".json":
            contents = document.write_json(subject)
    except FlowgraphError as error:
        raise DataError(f"cannot save {path}: {error}") from error
    if suffix == ".xml":
        contents = sdf3.write_sdf3(subject, latency, interval)
    elif suffix == ".pnml":
        contents = pnml.write_pnml(subject)
    elif suffix == ".vcd":
        contents = vcd.write_vcd(subject)
    with atomic(path) as file:
        file.write(contents)
    return path


def load(
    path: str | os.PathLike[str], *, nodes: Iterable[Any] | Mapping[str, Any] | None = None
) -> Any:
    """Read what `save` wrote as ``.json``, or an SDF3 graph from ``.xml``.

    ``nodes`` has your own node classes and function nodes: a list, or a mapping from the names
    in the file. Nothing that a file names is imported.
    """
    path, types = _as_path(path, "fg.load(path)"), users_types(nodes)
    suffix = path.suffix.lower()
    if suffix not in (".json", ".xml"):
        found = f"{suffix} is only written" if suffix in _SUBJECTS else "its format is not known"
        raise DataError(f"cannot load {path}: {found}. Give a .json file, or SDF3 as .xml.")
    contents = read_bounded(path, MOST["bytes"] if suffix == ".json" else sdf3.MOST_BYTES)
    try:
        if suffix == ".json":
            return document.read_json(contents, types)
        return sdf3.read_sdf3(contents)
    except FlowgraphError as error:
        raise DataError(f"cannot load {path}: {error}") from error
    except MemoryError:
        raise DataError(f"cannot load {path}: it needs more memory than there is.") from None


def _as_path(path: Any, call: str) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"the path is {path!r}. Give the name of a file, as in {call}.")
    return Path(path)


def _check_subject(subject: Any, suffix: str) -> None:
    fitting = [each for each, kinds in _SUBJECTS.items() if isinstance(subject, kinds)]
    title = type(subject).__name__
    if not fitting:
        kinds = ", ".join(kind.__name__ for kind in _SUBJECTS[".json"])
        mend = " Use its own .save(path)." if hasattr(subject, "save") else ""
        raise DataError(f"it is given a {title}, and takes a {kinds} or timed run.{mend}")
    if suffix not in fitting:
        raise DataError(
            f"a {title} has no format {suffix or 'without a suffix'}. "
            f"End the name with {' or '.join(fitting)}."
        )
