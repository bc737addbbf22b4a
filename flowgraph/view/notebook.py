"""How objects show themselves in Jupyter."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flowgraph.algorithms.estimation.estimate import Estimate
from flowgraph.algorithms.matrices.realization import Realization
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.simulation import Simulation
from flowgraph.view import plots
from flowgraph.view.diagram.drawing import draw

_MOST_CURVES = 12  # more cannot be told apart in one plot
_MOST_ROWS = 500  # the dense form of a larger matrix takes long to build


def bundle(subject: Graph | Simulation | Result | Estimate | Realization) -> dict[str, str | bytes]:
    """A picture where one suits the object, and its text in any case."""
    found: dict[str, str | bytes] = {"text/plain": repr(subject)}
    try:
        if isinstance(subject, Graph | Simulation):
            found["image/svg+xml"] = draw(subject).svg
        elif isinstance(subject, Result):
            signals = (np.asarray(x) for x in subject.values() if not isinstance(x, list))
            if 0 < sum(x[:1].size for x in signals) <= _MOST_CURVES:
                found["image/png"] = _picture(plots.plot_signals, subject)
        elif isinstance(subject, Estimate):
            found["image/png"] = _picture(plots.plot_estimate, subject)
        elif subject.stages is None:
            found["image/png"] = _picture(plots.plot_poles_zeros, subject)
        elif 0 < min(subject.shape) <= max(subject.shape) <= _MOST_ROWS:
            found["image/png"] = _picture(plots.plot_matrix, subject)
    except DataError:
        pass  # ragged, batched or anti-causal: the text serves
    return found


def _picture(plot: Callable[..., Axes], subject: object) -> bytes:
    figure, buffer = Figure(figsize=(6.4, 3.8), layout="constrained"), io.BytesIO()
    plot(subject, ax=figure.subplots()).set_title(
        plots.plain(repr(subject).splitlines()[0].strip("<>")), fontsize=9
    )
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
