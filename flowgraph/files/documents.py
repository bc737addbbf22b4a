"""`save` and `load`, which pick a format by the end of the file's name."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from flowgraph.files import exports, sdf3
from flowgraph.files.disk import atomic, read_bounded
from flowgraph.model.errors import DataError, FlowgraphError
from flowgraph.model.graph import Graph
from flowgraph.scheduler.timed import TimedSimulation


def save(
    subject: Any, path: str | os.PathLike[str], *, latency: Any = None, interval: Any = None
) -> Path:
    """Write a graph as SDF3 ``.xml`` or as ``.pnml``, or a timed run as ``.vcd``."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".xml" and isinstance(subject, Graph):
        contents = sdf3.write_sdf3(subject, latency, interval)
    elif suffix == ".pnml" and isinstance(subject, Graph):
        contents = exports.write_pnml(subject)
    elif suffix == ".vcd" and isinstance(subject, TimedSimulation):
        contents = exports.write_vcd(subject)
    else:
        raise DataError(f"cannot save a {type(subject).__name__} as {path.name!r}.")
    with atomic(path) as file:
        file.write(contents)
    return path


def load(path: str | os.PathLike[str]) -> Any:
    """Read an SDF3 graph."""
    path = Path(path)
    contents = read_bounded(path, sdf3.MOST_BYTES)
    try:
        return sdf3.read_sdf3(contents)
    except FlowgraphError as error:
        raise DataError(f"cannot load {path}: {error}") from error
