"""Data that ships with the package."""

from __future__ import annotations

from importlib import resources

import numpy as np

from flowgraph.model.tokens import Array


def nile() -> tuple[Array, Array]:
    """The years 1871 to 1970, and the Nile's flow at Aswan in each. The file gives the credit."""
    lines = resources.files(__name__).joinpath("nile.csv").read_text("utf-8").splitlines()
    years, flows = np.loadtxt(lines, delimiter=",", unpack=True)
    return years.astype(int), flows
