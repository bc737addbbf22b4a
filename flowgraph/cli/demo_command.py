"""``flowgraph demo``: runs the demonstration, and words its faults for the command line."""

from __future__ import annotations

from argparse import Namespace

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
