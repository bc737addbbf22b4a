"""``flowgraph analyze``: the rates, liveness, speed and FIFO sizes of a graph."""

from __future__ import annotations

from argparse import Namespace

import flowgraph as fg
from flowgraph.cli.graph_files import load_graph
from flowgraph.model.errors import DataError
from flowgraph.model.runnable import runnable


def analyze(options: Namespace) -> None:
    """Print what `flowgraph.analyze` finds."""
    graph = load_graph(options)
    actors = runnable(graph).actors if options.latency else []
    kinds = {kind.__name__: kind for actor in actors for kind in type(actor.node).__mro__}
    names = {actor.name for actor in actors}
    latency = {
        key if key in names else kinds.get(key, key): ticks for key, ticks in options.latency
    }
    report = fg.analyze(graph, latency=latency or None, capacity=options.capacity)
    print(report)
    if report.consistent is False or report.live is False:
        fault = "its rates do not balance" if report.consistent is False else "it deadlocks"
        raise DataError(f"{graph.name!r} cannot run for ever: {fault}.")
