"""`save` and `load`, which pick a format by the end of the file's name."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from flowgraph.files.disk import as_path, atomic, read_bounded
from flowgraph.files.exchange import pnml, sdf3, sdf3_writing, vcd
from flowgraph.files.saved import document
from flowgraph.files.saved.limits import MOST
from flowgraph.files.saved.nodes import users_types
from flowgraph.model.errors import DataError, FlowgraphError
from flowgraph.model.graph import Graph
from flowgraph.scheduler.timing.durations import Times
from flowgraph.scheduler.timing.timed_run import TimedSimulation

_SUBJECTS: Mapping[str, tuple[type, ...]] = {
    ".json": tuple(document.KINDS.values()),
    ".xml": (Graph,),
    ".pnml": (Graph,),
    ".vcd": (TimedSimulation,),
}


def save(
    subject: document.Subject | TimedSimulation,
    path: str | os.PathLike[str],
    *,
    latency: Times | None = None,
    interval: Times | None = None,
) -> Path:
    """Write a file, whole or not at all, and return its path.

    Parameters
    ----------
    subject
        A graph, a linear system, a model, a simulation, a stream, a `KalmanFilter` or a timed run.
    path : str or path
        Its end gives the format. ``.json`` holds all but a timed run; of a simulation, a stream
        or a filter it is a checkpoint. A graph also goes to SDF3 ``.xml`` or to ``.pnml``, and a timed run to
        ``.vcd``.
    latency, interval : optional
        For SDF3, as in `simulate_timed`.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import tempfile
    >>> import flowgraph as fg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fg.save(fg.architectures.direct_form([1, 2]), f"{folder}/fir.json").name
    'fir.json'
    """
    path = as_path(path, "fg.save(subject, path)")
    suffix = path.suffix.lower()
    try:
        _check_subject(subject, suffix)
        if suffix != ".xml" and (latency is not None or interval is not None):
            raise DataError("latency= and interval= are for .xml. Set them on the nodes instead.")
        if suffix == ".json" and not isinstance(subject, TimedSimulation):
            contents = document.write_json(subject)
    except FlowgraphError as error:
        raise DataError(f"cannot save {path}: {error}") from error
    if isinstance(subject, TimedSimulation):
        contents = vcd.write_vcd(subject)
    elif isinstance(subject, Graph) and suffix == ".xml":
        contents = sdf3_writing.write_sdf3(subject, latency, interval)
    elif isinstance(subject, Graph) and suffix == ".pnml":
        contents = pnml.write_pnml(subject)
    with atomic(path) as file:
        file.write(contents)
    return path


def load(
    path: str | os.PathLike[str],
    *,
    nodes: Iterable[object] | Mapping[str, object] | None = None,
) -> Any:
    """Read what `save` wrote as ``.json``, or an SDF3 graph from ``.xml``.

    Parameters
    ----------
    path : str or path
    nodes : list or mapping, optional
        Your own node classes and function nodes: a list, or a mapping from the names in the file.
        Nothing that a file names is imported.

    Returns
    -------
    Graph, Realization, Quasiseparable, ContinuousSystem, GaussianModel, Simulation, Stream or KalmanFilter
        What the file holds.

    Examples
    --------
    >>> import tempfile
    >>> import flowgraph as fg
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fir = fg.load(fg.save(fg.architectures.direct_form([1, 2]), f"{folder}/fir.json"))
    >>> fg.run(fir, {"u": [1, 0, 0]})["y"]
    array([1., 2., 0.])
    """
    path, types = as_path(path, "fg.load(path)"), users_types(nodes)
    suffix = path.suffix.lower()
    if suffix not in (".json", ".xml"):
        found = f"{suffix} is only written" if suffix in _SUBJECTS else "its format is not known"
        raise DataError(f"cannot load {path}: {found}. Give a .json file, or SDF3 as .xml.")
    contents = read_bounded(path, MOST["bytes"] if suffix == ".json" else sdf3.MOST_BYTES)
    try:
        if suffix == ".json":
            return document.read_json(contents, types)
        return sdf3.read_sdf3(contents)
    except FlowgraphError as error:
        raise DataError(f"cannot load {path}: {error}") from error
    except MemoryError:
        raise DataError(f"cannot load {path}: it needs more memory than there is.") from None


def _check_subject(subject: object, suffix: str) -> None:
    fitting = [each for each, kinds in _SUBJECTS.items() if isinstance(subject, kinds)]
    title = type(subject).__name__
    if not fitting:
        kinds = ", ".join(kind.__name__ for kind in _SUBJECTS[".json"])
        mend = " Use its own .save(path)." if hasattr(subject, "save") else ""
        raise DataError(f"it is given a {title}, and takes a {kinds} or timed run.{mend}")
    if suffix not in fitting:
        raise DataError(
            f"a {title} has no format {suffix or 'without a suffix'}. "
            f"End the name with {' or '.join(fitting)}."
        )
