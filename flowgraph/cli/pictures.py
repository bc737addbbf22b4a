"""``demo``, ``draw`` and ``replay``."""

from __future__ import annotations

from argparse import Namespace
from contextlib import nullcontext

import flowgraph as fg
from flowgraph.cli.graphs import files_read, load_graph
from flowgraph.cli.outputs import check_output, draft
from flowgraph.cli.run import simulation
from flowgraph.model.errors import DataError


def demo(options: Namespace) -> None:
    """Run the demonstration."""
    from flowgraph.cli.demo import demo

    try:
        demo(options.output)
    except (BrokenPipeError, SystemExit):  # rich exits when its pipe is closed
        raise BrokenPipeError from None
    except OSError as error:
        raise DataError(f"{error}. Choose another folder with --output.") from error


def draw(options: Namespace) -> None:
    """Write a diagram."""
    check_output(options.output, (".svg", ".png", ".pdf", ".dot"), files_read(options))
    diagram = fg.draw(
        load_graph(options),
        view=options.view,
        direction=options.direction,
        depth=options.depth,
        max_nodes=options.max_nodes,
    )
    with draft(None, ".svg") if options.output is None else nullcontext(options.output) as path:
        diagram.save(path)


def replay(options: Namespace) -> None:
    """Write the page that plays a simulation."""
    check_output(options.output, (".html", ".htm"), files_read(options))
    window = options.window and tuple(options.window)
    page = fg.replay(simulation(options), window=window, depth=options.depth)
    page.save(options.output)
