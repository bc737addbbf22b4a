"""The plot of ``flowgraph kalman``, gathered block by block in bounded memory."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import GaussianModel
from flowgraph.view.plots import draw_band, plain

MOST_POINTS, MOST_PANELS = 5000, 8


class Plot:
    """Keeps every ``stride``-th row, and doubles the stride whenever that is too many."""

    def __init__(self, model: GaussianModel, kind: str) -> None:
        self.model, self.kind = model, kind
        self.count, self.stride, self.label = 0, 1, "row"
        self.kept: dict[str, Array] = {}

    def add(self, y: Array, mean: Array, std: Array, labels: Mapping[str, Sequence[str]]) -> None:
        """Take the next rows. The first of the ``labels`` will mark the time axis."""
        rows = self.count + np.arange(len(y))
        self.count += len(y)
        while self.count > MOST_POINTS * self.stride:
            self.stride *= 2
        self.label, ticks = next(iter(labels.items()), (self.label, rows + 1))
        new = {"row": rows, "tick": np.array(ticks, object), "y": y, "mean": mean, "std": std}
        if self.kept:
            new = {name: np.concatenate([self.kept[name], new[name]]) for name in new}
        self.kept = {name: part[new["row"] % self.stride == 0] for name, part in new.items()}

    def save(self, path: Path, title: str, names: Sequence[str]) -> None:
        """A panel for each state, with the columns that measure just it; then one for the rest."""
        y, mean, std = (self.kept[name].real for name in ("y", "mean", "std"))
        states = min(mean.shape[1], MOST_PANELS)
        homes = [min(self._state_measured_by(k, states), states) for k in range(y.shape[1])]
        panels = max(states - 1, *homes) + 1
        figure = Figure(figsize=(9, 1.8 + 2 * panels), layout="constrained")
        axes = figure.subplots(panels, sharex=True, squeeze=False)[:, 0]
        x = np.arange(len(y))
        for k, home in enumerate(homes):
            colour = "0.45" if homes.count(home) == 1 else f"C{k + 1}"
            size = 5 if len(x) < 500 else 1.5
            axes[home].plot(x, y[:, k], ".", color=colour, markersize=size, label=plain(names[k]))
            axes[home].set_ylabel("measured")
        for k in range(states):
            draw_band(axes[k], x, mean[:, k], std[:, k], self.kind)
            axes[k].set_ylabel(f"state {k}" if mean.shape[1] > 1 else "state")
        for each in axes:
            handles, labels = each.get_legend_handles_labels()
            each.legend(handles[-10:], labels[-10:], loc="upper left", bbox_to_anchor=(1, 1))
        if self.stride > 1:
            title += f", one row in {self.stride:,}"
        if states < mean.shape[1]:
            title += f", {states} of {mean.shape[1]} states"
        axes[0].set_title(plain(title))
        marks = np.asarray(MaxNLocator(6, integer=True).tick_values(0, max(1, len(x) - 1)), int)
        marks = marks[(marks >= 0) & (marks < len(x))]
        texts = [plain(str(text)[:25]) for text in self.kept["tick"][marks]]
        axes[-1].set_xticks(marks, texts, rotation=20 if max(map(len, texts)) > 10 else 0)
        axes[-1].set_xlabel(plain(self.label))
        figure.savefig(path, dpi=130)

    def _state_measured_by(self, output: int, otherwise: int) -> int:
        if self.model.D is not None or not isinstance(self.model.C, np.ndarray):
            return otherwise
        row = self.model.C[output]
        return int(np.argmax(row)) if row[row != 0].tolist() == [1] else otherwise
