"""The replay: one HTML page with a simulation's diagram and all its firings."""

from __future__ import annotations

import html
import json
import math
import os
import pathlib
from importlib import resources

import numpy as np

from flowgraph.files.disk import atomic
from flowgraph.model.errors import DataError, advised, whole
from flowgraph.scheduler.simulation import Simulation, netlist_of
from flowgraph.scheduler.timing.timed_run import TimedSimulation
from flowgraph.view.replay.recording import Recording
from flowgraph.view.replay.views import Views

MOST_FIRINGS = 50_000
_SCRIPTS = ("timeline", "plots", "picture", "panels", "controls")  # each builds on those before it


class Replay:
    """A page that needs no server and no network. ``html`` is its text."""

    def __init__(self, page: str) -> None:
        self.html = page

    def save(self, path: str | os.PathLike[str]) -> pathlib.Path:
        """Write the page, and return its path."""
        path = pathlib.Path(path)
        with atomic(path) as file:
            file.write(self.html.encode())
        return path

    def _repr_html_(self) -> str:
        return (
            f'<iframe sandbox="allow-scripts" title="flowgraph replay" srcdoc="{html.escape(self.html)}" '
            'style="width: 100%; height: 620px; border: 1px solid #999"></iframe>'
        )


def replay(
    simulation: Simulation | TimedSimulation,
    *,
    window: tuple[int, int] | None = None,
    depth: int | None = None,
) -> Replay:
    """The firings of a simulation, past and still to come, as a page. The simulation stays as it is.

    Parameters
    ----------
    simulation : Simulation or TimedSimulation
        A timed simulation is replayed as far as it has run.
    window : (int, int), optional
        The numbers of the first firing and of the one after the last. It is needed beyond 50,000.
    depth : int, optional
        How many levels of nested graphs are open at first. By default, as many as stay readable.

    Returns
    -------
    Replay
        It shows itself in a notebook. ``save(path)`` writes the page, and ``html`` is its text.

    Examples
    --------
    >>> import flowgraph as fg
    >>> simulation = fg.Simulation(fg.architectures.norm_filter(), {"x": [3, 4]})
    >>> fg.replay(simulation).html.startswith("<!DOCTYPE html>")
    True
    """
    times, last = [], math.inf
    if isinstance(simulation, TimedSimulation):  # as far as it has run
        times, last = [f"{x.start:g} to {x.end:g}" for x in simulation.trace], len(simulation.trace)
        simulation = simulation.core.simulation
    if not isinstance(simulation, Simulation):
        raise DataError(
            f"cannot replay a {type(simulation).__name__}. Give fg.Simulation(graph, inputs)."
        )
    (start, stop), position = _window(window), len(simulation.trace)
    try:
        _seek(simulation, min(start, last))
        if len(simulation.trace) < start:
            raise DataError(
                f"the window starts at {start}, after the last firing. Start before {len(simulation.trace)}."
            )
        recording = Recording(simulation, min(stop, last))
    finally:
        _seek(simulation, position)
    if len(recording.firings) > MOST_FIRINGS:
        option = advised("window", "window=(start, stop), such as (0, 10_000)")
        raise DataError(f"there are over {MOST_FIRINGS:,} firings. Pass {option}.")
    views = Views(simulation.graph, netlist_of(simulation), depth)
    data = recording.as_json() | {
        "times": times[start:stop],
        "opening": position - start if 0 < position - start < len(recording.firings) else 0,
        "svgs": views.svgs,
        "views": views.views,
    }
    return Replay(
        _asset("replay.html").format(
            title=html.escape(simulation.graph.name),
            style=_asset("replay.css"),
            script="".join(_asset(f"{name}.js") for name in _SCRIPTS),
            data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        )
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _window(window: tuple[int, int] | None) -> tuple[int, int]:
    """With no window, one firing more than a page holds, which shows that there are too many."""
    if window is None:
        return 0, MOST_FIRINGS + 1
    if np.shape(window) != (2,):
        raise DataError(f"window is {window!r}. Give (start, stop).")
    start, stop = (whole("an end of the window", n) for n in window)
    if not start <= stop <= start + MOST_FIRINGS:
        raise DataError(
            f"window is {window}. Give a start, and a stop at most {MOST_FIRINGS:,} later."
        )
    return start, stop


def _seek(simulation: Simulation, position: float) -> None:
    while len(simulation.trace) > position:
        simulation.back()
    while len(simulation.trace) < position and simulation.step():
        pass
