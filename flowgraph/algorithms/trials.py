"""Monte Carlo trials and parameter grids, on any executor."""

from __future__ import annotations

import itertools
import math
import pickle
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple, Protocol, TypeAlias

import cloudpickle
import numpy as np

from flowgraph.model.errors import DataError, whole
from flowgraph.scheduler.progress import progress_bar

_MOST_TASKS = 256  # short trials share a task, so that sending them does not take longer


_Call: TypeAlias = tuple[dict[str, object], int | None]  # a point of the grid, and a seed


class Executor(Protocol):
    """What the executors of ``concurrent.futures`` and a Dask client have in common."""

    def submit(self, function: Callable[..., bytes], /, *arguments: bytes) -> Future[bytes]: ...


class Trial(NamedTuple):
    """One call of a sweep: its point of the grid, its seed if it had one, and what it returned."""

    parameters: dict[str, Any]
    seed: int | None
    value: Any


def sweep(
    function: Callable[..., object],
    grid: Mapping[str, Iterable[object]] | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> list[Trial]:
    """Call ``function(**point)`` at each point of a grid, the last name varying fastest.

    Parameters
    ----------
    function : callable
    grid : mapping, optional
        The values to try for each argument, by its name.
    trials : int, optional
        Call it this often at each point, with a ``seed=`` too. Trial k has the same seed at every
        point, and on any number of workers.
    seed : int
        The seeds of the trials are drawn from it.
    executor : optional
        One of ``concurrent.futures``, or a Dask client. Without it the calls run here.
    progress : bool
        Show a bar on a terminal.

    Returns
    -------
    list of Trial
        The ``parameters``, the ``seed`` and the ``value`` of each call.

    Examples
    --------
    >>> import flowgraph as fg
    >>> [trial.value for trial in fg.sweep(lambda a, b: a * b, {"a": [1, 2], "b": [10, 20]})]
    [10, 20, 20, 40]
    """
    calls = _calls(grid or {}, trials, seed)
    if executor is not None and not hasattr(executor, "submit"):
        raise DataError(
            f"executor is {executor!r}. Give a concurrent.futures executor or a Dask client."
        )
    size = max(1, math.ceil(len(calls) / _MOST_TASKS))
    tasks = [calls[start : start + size] for start in range(0, len(calls), size)]
    futures = []
    if executor is not None:
        # cloudpickle also takes lambdas, and nodes that were defined in a script or a notebook.
        packed = cloudpickle.dumps(function)
        futures = [executor.submit(_call_packed, packed, cloudpickle.dumps(task)) for task in tasks]
    found: list[Trial] = []
    try:
        with progress_bar(progress, len(calls)) as report:
            for k, task in enumerate(tasks):
                values = pickle.loads(futures[k].result()) if futures else _call(function, task)
                found += (Trial(*call, value) for call, value in zip(task, values, strict=True))
                if report is not None:
                    report(len(task))
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return found


def _calls(grid: Mapping[str, Iterable[object]], trials: int | None, seed: int) -> list[_Call]:
    axes = {}
    for name, values in grid.items():
        if isinstance(values, str) or not np.iterable(values):
            raise DataError(f"grid[{name!r}] is {values!r}. Give a list of values.")
        axes[name] = list(values)
    if trials is not None and "seed" in axes:
        raise DataError("the grid has a seed, and so has each trial. Leave out one of them.")
    seeds: list[int | None] = [None]
    if trials is not None:
        children = np.random.SeedSequence(whole("seed", seed)).spawn(whole("trials", trials, 1))
        seeds = [int(child.generate_state(1, np.uint64)[0] >> np.uint64(1)) for child in children]
    return [
        (dict(zip(axes, point, strict=True)), each)
        for point in itertools.product(*axes.values())
        for each in seeds
    ]


def _call(function: Callable[..., object], task: list[_Call]) -> list[object]:
    values = []
    for point, seed in task:
        arguments = point if seed is None else point | {"seed": seed}
        try:
            values.append(function(**arguments))
        except Exception as error:
            error.add_note(f"in the sweep, at {arguments}")
            raise
    return values


def _call_packed(function: bytes, task: bytes) -> bytes:
    packed: bytes = cloudpickle.dumps(_call(pickle.loads(function), pickle.loads(task)))
    return packed
