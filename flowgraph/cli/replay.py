"""``flowgraph replay``: the web page that plays a run."""

from __future__ import annotations

from argparse import Namespace

import flowgraph as fg
from flowgraph.cli.feeding import simulation
from flowgraph.cli.graph_files import files_read
from flowgraph.cli.outputs import check_output


def replay(options: Namespace) -> None:
    """Write the page that plays a simulation."""
    check_output(options.output, (".html", ".htm"), files_read(options))
    window = options.window and tuple(options.window)
    page = fg.replay(simulation(options), window=window, depth=options.depth)
    page.save(options.output)
