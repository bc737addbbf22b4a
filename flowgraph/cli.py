"""The ``flowgraph`` command."""

from __future__ import annotations

import argparse
import io
import sys
from collections.abc import Sequence
from importlib import metadata
from pathlib import Path

from flowgraph.model.errors import FlowgraphError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code."""
    parser = argparse.ArgumentParser(
        prog="flowgraph",
        description="Computations as graphs that you can draw, single-step and compile.",
    )
    parser.add_argument("--version", action="version", version=metadata.version("rotor-flowgraph"))
    commands = parser.add_subparsers(dest="command", required=True)
    summary = "filter the Nile series through a graph of rotors, and step through a small array"
    commands.add_parser("demo", help=summary, description=summary).add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("flowgraph-demo"),
        metavar="FOLDER",
        help="where the pictures go (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    from flowgraph.demo import demo  # after parsing, so that --help does not wait for matplotlib

    try:
        demo(options.output)
    except FlowgraphError as error:
        print(f"flowgraph: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"flowgraph: {error}. Choose another folder with --output.", file=sys.stderr)
        return 1
    return 0
