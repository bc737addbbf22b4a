"""Plots. Each takes matplotlib axes, or makes some, and returns them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flowgraph.algorithms.estimation.estimate import Estimate
from flowgraph.algorithms.lti.invariant import (
    Linear,
    invariant,
    sampling_time,
    system_of,
    with_delay_lines,
)
from flowgraph.algorithms.lti.poles_zeros import poles, zeros
from flowgraph.algorithms.lti.reachability import hankel_singular_values
from flowgraph.algorithms.lti.responses import frequency_response, impulse_response, step_response
from flowgraph.algorithms.matrices.realization import Quasiseparable, Realization, parts_of
from flowgraph.model.errors import DataError, one_of, whole
from flowgraph.model.frames import check_aligned, index_of, unlabelled
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.scheduler.timing.timed_run import TimedSimulation


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def plain(text: str) -> str:
    """Text that matplotlib takes neither for mathematics nor for a hidden label."""
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def _times(times: ArrayLike | None, count: int, ax: Axes) -> Array:
    if times is None:
        ax.set_xlabel("sample")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return np.arange(count)
    if (given := len(np.atleast_1d(times))) != count:
        raise DataError(f"there are {given} times and {count} samples. Give one time a sample.")
    return np.asarray(times)


def _index_times(signals: Iterable[object], ax: Axes) -> Array | None:
    """The pandas index that all the signals share, if it holds numbers or times."""
    indexes = [index_of(signal) for signal in signals]
    if not indexes or any(index is None or not index.equals(indexes[0]) for index in indexes):
        return None
    index = indexes[0]
    label = "" if index.name is None else plain(str(index.name))
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    elif index.dtype.kind == "m":
        index, label = index.total_seconds(), f"{label or 'time'} (s)"
    if index.dtype.kind not in "iufM":
        return None
    ax.set_xlabel(label)
    if index.dtype.kind != "M":
        return as_array(index, "the index")
    locator = AutoDateLocator(tz=index.tz)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=index.tz))  # type: ignore[no-untyped-call]
    return np.asarray(index if index.tz is None else index.tz_convert(None))


def _by_name(signals: object) -> list[tuple[object, object]]:
    """The entries of a mapping, the columns of a DataFrame, or one signal."""
    is_pandas = index_of(signals) is not None
    if hasattr(signals, "items") and not (is_pandas and len(getattr(signals, "shape", ())) == 1):
        return list(signals.items())
    name = getattr(signals, "name", None) if is_pandas else None
    return [("signal" if name is None else name, signals)]


def plot_signals(
    signals: Mapping[str, ArrayLike] | ArrayLike,
    *,
    times: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot signals against time. Each entry of a token is a curve.

    Parameters
    ----------
    signals : Result, mapping or array_like
        Signals by name, a DataFrame or one signal.
    times : array_like, optional
        The time of each sample. By default a pandas index, or the sample's number.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> ax = fg.plot_signals({"u": [1, 0, 0], "y": [0.5, 0.5, 0]})
    """
    ax = _axes(ax)
    named = _by_name(signals)
    if times is None:
        times = _index_times((signal for _, signal in named), ax)
    for name, signal in named:
        what = f"the signal {name!r}"
        values = as_array(unlabelled(signal, what), what)
        x = _times(times, len(values), ax)
        for index in np.ndindex(values.shape[1:]):
            curve = values[(slice(None), *index)]
            label = plain(f"{name}{list(index) if values[:1].size > 1 else ''}")
            parts = (
                {", real": curve.real, ", imaginary": curve.imag}
                if np.iscomplexobj(curve)
                else {"": curve}
            )
            for suffix, part in parts.items():
                ax.plot(x, part, marker="." if len(part) <= 60 else None, label=label + suffix)
    if 0 < len(ax.lines) <= 12:
        ax.legend()
    return ax


def plot_estimate(
    estimate: Estimate,
    *,
    state: int = 0,
    y: ArrayLike | None = None,
    times: ArrayLike | None = None,
    sigmas: float = 2.0,
    ax: Axes | None = None,
) -> Axes:
    """Plot one state, smoothed if it was and else filtered, in a band of its uncertainty.

    Parameters
    ----------
    estimate : Estimate
        Of one series.
    state : int
        Which entry of the state.
    y : array_like, optional
        Measurements to show as dots.
    times : array_like, optional
        The time of each sample. By default a pandas index, or the sample's number.
    sigmas : float
        Half the band's width, in standard deviations.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> model, y = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1), [1, 2, 4]
    >>> ax = fg.plot_estimate(fg.kalman_smoother(model, y), y=y)
    """
    kind = "filtered" if estimate.smoothed is None else "smoothed"
    field, covariances = getattr(estimate, kind), getattr(estimate, f"{kind}_cov")
    means = unlabelled(field, kind)
    if (
        not isinstance(means, np.ndarray)
        or means.ndim != 2
        or whole("state", state) >= means.shape[1]
    ):
        raise DataError(f"the estimate has no state {state} throughout one series. Choose another.")
    check_aligned({"the estimate": index_of(field), "y": index_of(y)})
    ax = _axes(ax)
    if times is None:
        times = _index_times([field], ax)
    x, mean = _times(times, len(means), ax), means[:, state].real
    if y is not None:
        ax.plot(x, unlabelled(y, "y"), ".", color="0.45", label="measured")
    draw_band(ax, x, mean, np.sqrt(covariances[:, state, state].real), kind, sigmas)
    ax.legend()
    return ax


def draw_band(ax: Axes, x: Array, mean: Array, std: Array, label: str, sigmas: float = 2.0) -> None:
    """A mean in a band of ``sigmas`` standard deviations, with a gap where nothing is known."""
    mean, spread = np.where(np.isfinite(std), mean, np.nan), sigmas * std
    (line,) = ax.plot(x, mean, label=label)
    band = f"±{sigmas:g} standard deviations"
    ax.fill_between(x, mean - spread, mean + spread, color=line.get_color(), alpha=0.2, label=band)


def plot_response(
    system: Linear,
    *,
    kind: str = "step",
    steps: int = 100,
    dt: float | None = None,
    frequencies: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot a response in time or in frequency, with a curve from each input to each output.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        Linear and time-invariant.
    kind : {"step", "impulse", "magnitude", "phase"}
        Which response.
    steps : int
        The number of samples of a response in time.
    dt : float, optional
        The time between them, for a continuous system. By default its slowest pole sets it.
    frequencies : array_like, optional
        As in `frequency_response`. By default the whole band, or a range around the poles.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> ax = fg.plot_response(fg.ContinuousSystem(-1, 1), kind="magnitude")
    """
    is_continuous, period = False, 1.0
    if with_delay_lines(system) is None:
        system = system_of(system, "plot_response")
        is_continuous = invariant(system, "plot_response").is_continuous
        period = sampling_time(system)
    rates = np.abs(poles(system)) if is_continuous else np.ones(1)
    rates = rates[rates > 0] if rates.any() else np.ones(1)
    if one_of("kind", kind, ("step", "impulse", "magnitude", "phase")) in ("step", "impulse"):
        if is_continuous and dt is None:
            dt = 6 / rates.min() / whole("steps", steps, 1)
        values = (step_response if kind == "step" else impulse_response)(system, steps, dt=dt).real
        x, xlabel = np.arange(steps) * (dt or period), "time" if dt or period != 1 else "sample"
        ylabel = f"{kind} response"
    else:
        if frequencies is None:
            around = np.geomspace(rates.min() / 30, rates.max() * 30, 500)
            frequencies = around if is_continuous else (np.arange(500) + 0.5) * np.pi / 500 / period
        x, response = np.asarray(frequencies), frequency_response(system, frequencies)
        with np.errstate(divide="ignore"):
            values = (
                20 * np.log10(np.abs(response))
                if kind == "magnitude"
                else np.degrees(np.unwrap(np.angle(response), axis=0))
            )
        unit = "unit of time" if is_continuous or period != 1 else "sample"
        xlabel = f"frequency (radians a {unit})"
        ylabel = "magnitude (dB)" if kind == "magnitude" else "phase (degrees)"
    ax = _axes(ax)
    for i, j in np.ndindex(values.shape[1:]):
        ax.plot(x, values[:, i, j], label=f"input {j} to output {i}")
    ax.set(
        xlabel=xlabel,
        ylabel=ylabel,
        xscale="log" if is_continuous and kind in ("magnitude", "phase") else "linear",
    )
    if 1 < values[0].size <= 12:
        ax.legend()
    return ax


def plot_poles_zeros(system: Linear, *, ax: Axes | None = None) -> Axes:
    """Plot poles as crosses and zeros as circles, with the border of stability.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        Linear and time-invariant.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> ax = fg.plot_poles_zeros(fg.architectures.direct_form([1, 1], [1, -0.5]))
    """
    crosses, circles, ax = poles(system), zeros(system), _axes(ax)
    if not invariant(system, "plot_poles_zeros").is_continuous:
        ax.add_patch(Circle((0, 0), 1, fill=False, color="0.6", linestyle="--"))
    ax.axhline(0, color="0.8", zorder=0)
    ax.axvline(0, color="0.8", zorder=0)
    ax.plot(crosses.real, crosses.imag, "x", label="poles")
    ax.plot(circles.real, circles.imag, "o", fillstyle="none", label="zeros")
    ax.set(xlabel="real part", ylabel="imaginary part")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend()
    return ax


def plot_matrix(matrix: Realization | Quasiseparable, *, ax: Axes | None = None) -> Axes:
    """Plot the sizes of a matrix's entries, with the state dimension at each Hankel block's corner.

    Parameters
    ----------
    matrix : Realization or Quasiseparable
        With stages, and up to 4,000 rows and columns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> ax = fg.plot_matrix(fg.Realization(0.5, 1, 1, 1, stages=8))
    """
    if not isinstance(matrix, Realization | Quasiseparable) or max(matrix.shape) > 4000:
        raise DataError(
            "plot_matrix forms the matrix. Give a realization of up to 4,000 rows and columns."
        )
    ax, parts = _axes(ax), parts_of(matrix)
    image = ax.imshow(np.abs(matrix.to_dense()), cmap="Blues", vmin=0)
    ax.figure.colorbar(image, ax=ax, label="size of the entry", shrink=0.8)
    down, across = (
        np.cumsum([0, *dims]) - 0.5 for dims in (parts[0].output_dims, parts[0].input_dims)
    )
    for part in parts:
        corners = (
            (np.repeat(across, 2)[:-1], np.repeat(down, 2)[1:])
            if part.causal
            else (np.repeat(across, 2)[1:], np.repeat(down, 2)[:-1])
        )
        ax.plot(*corners, color="0.2", linewidth=0.8)
        stride, side = -(-len(down) // 16), -1 if part.causal else 1
        for k in range(stride, len(down) - 1, stride):
            box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "0.4"}
            ax.annotate(
                str(part.state_dims[k]),
                (across[k], down[k]),
                (10 * side, 10 * side),
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=8,
                bbox=box,
            )
    ax.set(xlabel="column", ylabel="row", title="entries, and state dimensions")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_hankel_singular_values(system: Linear, *, ax: Axes | None = None) -> Axes:
    """Plot the Hankel singular values by their number; with stages, along the boundaries.

    Parameters
    ----------
    system : Graph, Realization or ContinuousSystem
        A realization may have stages.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> ax = fg.plot_hankel_singular_values(fg.architectures.direct_form([1, 2, 3, 4]))
    """
    values, ax = hankel_singular_values(system), _axes(ax)
    if isinstance(values, Stages):
        table = np.full((len(values), max(map(len, values))), np.nan)
        for row, each in zip(table, values, strict=True):
            row[: len(each)] = each
        ax.plot(np.where(table > 0, table, np.nan), marker="." if len(table) <= 60 else None)
    else:
        ax.plot(np.arange(1, len(values) + 1), np.where(values > 0, values, np.nan), "o")
    ax.set(
        xlabel="boundary" if isinstance(values, Stages) else "number",
        ylabel="Hankel singular value",
        yscale="log",
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def plot_gantt(timed: TimedSimulation, *, ax: Axes | None = None) -> Axes:
    """A row for each node that takes time, and a bar from the start of each firing to its results.

    Parameters
    ----------
    timed : TimedSimulation
        What `simulate_timed` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.architectures.direct_form([1, 2])
    >>> ax = fg.plot_gantt(fg.simulate_timed(g, {"u": [1, 2, 3]}))
    """
    if not isinstance(timed, TimedSimulation):
        raise DataError(
            f"cannot chart a {type(timed).__name__}. Give what fg.simulate_timed returns."
        )
    ax = _axes(ax)
    bars: dict[str, list[list[tuple[float, float]]]] = {}
    for start, end, firing in timed.trace:
        if end > start:
            lanes = bars.setdefault(firing.node, [])
            lane = next((each for each in lanes if each[-1][1] <= start), None)
            if lane is None:  # firings that overlap get lanes of their own
                lanes.append(lane := [])
            lane.append((start, end))
    for row, lanes in enumerate(bars.values()):
        height = 0.8 / len(lanes)
        for k, lane in enumerate(lanes):
            ax.broken_barh(
                [(start, end - start) for start, end in lane],
                (row - 0.4 + k * height, height),
                facecolors=["C0", "lightsteelblue"],
                edgecolor="white",
                alpha=0.85,
            )
    ax.set_yticks(range(len(bars)), [plain(name) for name in bars])
    ax.set(xlabel="time (ticks)", ylim=(len(bars) - 0.4, -0.6))
    return ax
