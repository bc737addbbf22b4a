"""``flowgraph demo``: the Kalman predictor step by step, the Nile, and the rotors of one array."""

from __future__ import annotations

import inspect
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Table

from flowgraph import architectures
from flowgraph.algorithms.estimation.filtering import kalman_filter
from flowgraph.data import nile
from flowgraph.scheduler.simulation import Simulation
from flowgraph.systems.gaussian import GaussianModel
from flowgraph.view.diagram.drawing import draw
from flowgraph.view.plots import plot_estimate
from flowgraph.view.replay.page import replay


def demo(folder: Path) -> None:
    """Print the three parts, and write their pictures to ``folder``."""
    folder.mkdir(parents=True, exist_ok=True)
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    written = _step_the_predictor(console, folder)
    written += _filter_the_nile(console, folder)
    written += _step_three_rotors(console, folder)
    console.print("\nWrote", *written, sep="\n  ")


def _step_the_predictor(console: Console, folder: Path) -> list[Path]:
    console.print("The square-root Kalman predictor (eq. 11.6), as it is written", style="bold")
    _, _, body = inspect.getsource(architectures.kalman_predictor).split('"""')
    console.print(body.strip("\n"))
    model = GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0.01, R=1, x0=[0, 1], P0=1)
    graph = architectures.kalman_predictor(model)
    simulation = Simulation(graph, {"y": [2.0]})
    simulation.run()
    console.print("\nOne sample, y = 2, of a point that was expected at 0", style="bold")
    for firing in simulation.trace:
        for port, (token,) in firing.produced.items():
            name = firing.node if port == "out" else port
            rows = np.array2string(token + 0, precision=3, suppress_small=True, prefix=" " * 14)
            console.print(f"{name:>11} = {rows}")
    rotors = architectures.kalman_predictor(model, level="rotor")
    return [
        draw(graph).save(folder / "predictor.svg"),
        draw(rotors).save(folder / "predictor_rotors.svg"),
        replay(simulation).save(folder / "predictor.html"),
    ]


def _filter_the_nile(console: Console, folder: Path) -> list[Path]:
    years, flow = nile()
    model = GaussianModel(A=1, C=1, Q=1469.1, R=15099, x0=0, P0=1e7)
    estimate = kalman_filter(model, flow, level="rotor")
    level, deviation = estimate.filtered[:, 0], np.sqrt(estimate.filtered_cov[:, 0, 0])

    console.print(
        "\nThe Nile at Aswan, through a square-root Kalman filter of rotors", style="bold"
    )
    table = Table(box=None)
    for heading in ("year", "flow", "filtered level", "std. deviation"):
        table.add_column(heading, justify="right")
    for k in [0, 1, 2, *range(9, len(years), 10)]:
        table.add_row(str(years[k]), f"{flow[k]:.0f}", f"{level[k]:.6f}", f"{deviation[k]:.2f}")
    console.print(table)
    console.print(f"log-likelihood: {estimate.loglikelihood:.6f}")
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = plot_estimate(estimate, y=flow, times=years, ax=figure.subplots())
    axes.set(title="The Nile at Aswan", xlabel="year", ylabel="flow ($10^8$ m$^3$ a year)")
    figure.savefig(folder / "nile.png", dpi=130)
    return [folder / "nile.png", draw(estimate.graphs["kalman"]).save(folder / "kalman.svg")]


def _step_three_rotors(console: Console, folder: Path) -> list[Path]:
    graph = architectures.three_rotor_step()
    simulation = Simulation(graph, {"pre": [[[-1, 0], [3, 1], [1, 1]]]})
    simulation.run()
    console.print(
        "\nThree rotors triangularize a 3x2 array (fig. 2.11), firing by firing", style="bold"
    )
    console.print(str(simulation.trace))
    (_, (Yn, _), (Co, Do)) = simulation.outputs["post"][0]
    console.print(f"Do = {Do:.6f}, Co = {Co:.6f}, Yn = {Yn:.6f}")
    return [
        draw(graph).save(folder / "three_rotors.svg"),
        replay(simulation).save(folder / "three_rotors.html"),
    ]
