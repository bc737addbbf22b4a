"""``flowgraph step``: a run in the terminal, firing by firing."""

from __future__ import annotations

from argparse import Namespace

import flowgraph as fg
from flowgraph.cli.feeding import simulation


def step(options: Namespace) -> None:
    """Hand a simulation to the stepper."""
    fg.step_through(simulation(options))
