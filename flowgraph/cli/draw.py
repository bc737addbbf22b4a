"""``flowgraph draw``: the diagram of a graph."""

from __future__ import annotations

from argparse import Namespace
from contextlib import nullcontext

import flowgraph as fg
from flowgraph.cli.graph_files import files_read, load_graph
from flowgraph.cli.outputs import check_output, draft


def draw(options: Namespace) -> None:
    """Write a diagram."""
    check_output(options.output, (".svg", ".png", ".pdf", ".dot", ".tex"), files_read(options))
    diagram = fg.draw(
        load_graph(options),
        view=options.view,
        direction=options.direction,
        depth=options.depth,
        max_nodes=options.max_nodes,
    )
    with draft(None, ".svg") if options.output is None else nullcontext(options.output) as path:
        diagram.save(path)
