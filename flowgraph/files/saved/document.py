"""flowgraph's own format: the envelope round a graph, a system or a checkpoint."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from flowgraph.algorithms.estimation.live.filter import KalmanFilter
from flowgraph.files.saved import checkpoints, live_filters, systems
from flowgraph.files.saved.graphs import GraphReader, write_graph
from flowgraph.files.saved.json_text import fields, from_text, to_text, wrong
from flowgraph.files.saved.nodes import check_types_given
from flowgraph.files.saved.values import Decoder
from flowgraph.model.errors import DataError, listing
from flowgraph.model.graph import Graph
from flowgraph.scheduler.simulation import Simulation
from flowgraph.scheduler.stream import Stream

Subject: TypeAlias = Graph | systems.System | Simulation | Stream | KalmanFilter
"""What a file holds."""

VERSION = 1
KINDS: Mapping[str, type] = {
    "graph": Graph,
    **systems.KINDS,
    "simulation": Simulation,
    "stream": Stream,
    "kalman filter": KalmanFilter,
}


def write_json(subject: Subject) -> bytes:
    """The whole file. ``subject`` is of one of the `KINDS`."""
    kind = next(name for name, each in KINDS.items() if isinstance(subject, each))
    if isinstance(subject, Graph):
        body = write_graph(subject)
    elif isinstance(subject, systems.System):
        body = systems.write_system(subject)
        systems.read_system(kind, body, Decoder({}))  # arithmetic may have overflowed
    elif isinstance(subject, KalmanFilter):
        body = live_filters.write_filter(subject)
    elif checkpoints.has_changed(subject):
        raise DataError(
            f"the graph {subject.graph.name!r} has changed since this {kind} began. "
            "Finish the graph first, and then start the run."
        )
    else:
        body = {**write_graph(subject.graph), "state": checkpoints.write_state(subject)}
    return to_text({"format": "flowgraph", "version": VERSION, "kind": kind, **body})


def read_json(contents: bytes, types: Mapping[str, object]) -> Subject:
    """Undo `write_json`. Beyond flowgraph's own, only ``types`` are ever called."""
    body = from_text(contents)
    if type(body) is not dict or body.pop("format", None) != "flowgraph":
        raise DataError('it has no "format": "flowgraph". Give a file that fg.save wrote.')
    version, kind = body.pop("version", None), body.pop("kind", None)
    if type(version) is not int or version < 1:
        raise wrong("its version", version, "a whole number from 1")
    if version > VERSION:
        raise DataError(
            f"it is in version {version} of the format, and this flowgraph reads up to version "
            f"{VERSION}. Upgrade flowgraph."
        )
    if type(kind) is not str or kind not in KINDS:
        raise wrong("its kind", kind, f"one of {listing(KINDS)}")
    decoder = Decoder(types)
    if kind in systems.KINDS:
        return systems.read_system(kind, body, decoder)
    if kind == "kalman filter":
        return live_filters.read_filter(body, decoder)
    fields(
        body, f"the {kind}", "definitions graphs" if kind == "graph" else "definitions graphs state"
    )
    check_types_given(body["definitions"], types)
    graph = GraphReader(body, decoder).read()
    if kind == "graph":
        return graph
    resume = checkpoints.read_stream if kind == "stream" else checkpoints.read_simulation
    return resume(graph, body["state"], decoder)
