"""`export`, which picks a writer by the end of the file's name and by the number format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from flowgraph.files.disk import as_path, atomic
from flowgraph.files.exchange.c.fixed.writer import write_fixed_c
from flowgraph.files.exchange.c.floating.writer import write_c
from flowgraph.files.exchange.request import (
    Format,
    Request,
    Shapes,
    Test,
    sample_shapes,
    typical_samples,
)
from flowgraph.files.exchange.verilog.design import write_verilog
from flowgraph.model.errors import DataError, FlowgraphError, GraphError
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Parameters, checked_parameters, choice_of, parameters_of

Writer: TypeAlias = Callable[[Request], Mapping[Path, str]]

_FIXED = "a FixedPoint"
_WRITERS: Mapping[str, Mapping[str, Writer]] = {
    ".c": {
        "'float64'": write_c,
        "'float32'": write_c,
        _FIXED: write_fixed_c,
    },
    ".v": {_FIXED: write_verilog},
}
"""By suffix, and then by format."""

SUFFIXES = tuple(_WRITERS)


def export(
    graph: Graph,
    path: str | os.PathLike[str],
    *,
    format: Format = "float64",
    shapes: Shapes | None = None,
    like: Mapping[str, ArrayLike] | None = None,
    outputs: Iterable[str] | None = None,
    probe: Iterable[str] | None = None,
    parameters: Parameters | None = None,
    formats: Mapping[Any, FixedPoint] | None = None,
    test: Test | None = None,
) -> Path:
    """Write a graph as source code for a target, and return the path.

    A graph that cannot be exported is refused by node and cause, and leaves no file.

    Parameters
    ----------
    graph : Graph
    path : str or path
        ``track.c`` gives C99, with the header ``track.h`` beside it. Its functions are
        ``track_init`` and ``track_step``. ``lp.v`` gives the Verilog module ``lp``.
    format : {"float64", "float32"} or FixedPoint
        The numbers that the code computes with. Verilog needs a `FixedPoint`.
    shapes : dict, optional
        The shape of one sample, for each input that is not a scalar.
    like : dict, optional
        A typical sample of some inputs, which also gives their shapes. It makes an input complex,
        as in ``like={"u": 1j}``, and serves a graph whose checks refuse ones and zeros.
    outputs, probe : list of str, optional
        As in `run`: the outputs to keep, and inner signals to give beside them.
    parameters : dict, optional
        The values that the parameters start with, if not those of the graph.
    formats : dict, optional
        Other fixed-point formats for some nodes, as in `run_rounded`.
    test : dict or int, optional
        For Verilog, a signal for each input. They go into the bench ``lp_test.v``, which compares
        the circuit with `run_rounded` and prints PASS or FAIL. For a graph with no input, give a
        number of periods.

    Returns
    -------
    pathlib.Path

    Notes
    -----
    Fixed point gives the bits of `run_rounded`. The exception is a `nodes.Rotor` that finds angles,
    which becomes a CORDIC rotor in Verilog. A warning then gives the call of `replace_rotors` for
    the graph that has the circuit's bits.

    Examples
    --------
    >>> import tempfile
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", 0.5 * g.input("u"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     source = fg.export(g, f"{folder}/half.c", format="float32").read_text()
    >>> "const float y = 0.5f * in->u;" in source
    True
    """
    path = as_path(path, "fg.export(graph, path)")
    if not isinstance(graph, Graph):
        raise GraphError(
            f"cannot export a {type(graph).__name__}. Give a graph, such as one of "
            "fg.architectures."
        )
    try:
        write = _writer(path.suffix, format)
        if test is not None and write is not write_verilog:
            raise DataError(
                "test gives a bench for Verilog. Leave it out, or end the name with .v."
            )
        typical, defaults = typical_samples(graph, like), parameters_of(graph)
        request = Request(
            graph=graph,
            path=path,
            format=format,
            shapes=sample_shapes(graph, shapes, typical),
            like=typical,
            choice=choice_of(outputs, probe),
            parameters=defaults | checked_parameters(defaults, parameters),
            formats=_checked_formats(formats, format),
            test=test,
        )
        texts = write(request)
    except FlowgraphError as error:
        error.args = (f"cannot export {graph.name!r} to {path.name}: {error}",)
        raise
    with ExitStack() as stack:  # no file takes its place until all have been written
        for name, text in texts.items():
            file = stack.enter_context(atomic(name))
            file.write(text.encode())
            file.flush()
    return path


def _checked_formats(formats: object, format: Format) -> Mapping[Any, FixedPoint]:
    if formats is None:
        return {}
    if not isinstance(formats, Mapping):
        raise DataError(f"formats is {formats!r}. Give formats by key, as in {{nodes.Gain: ...}}.")
    if formats and not isinstance(format, FixedPoint):
        raise DataError(f"formats goes with a FixedPoint, and format is {format!r}. Leave it out.")
    return formats


def _writer(suffix: str, format: object) -> Writer:
    if suffix.lower() not in _WRITERS:
        raise DataError(
            f"there is no language for {suffix or 'a name without a suffix'}. End the name with "
            f"{' or '.join(_WRITERS)}; fg.save writes the formats of other tools."
        )
    writers = _WRITERS[suffix.lower()]
    kind = _FIXED if isinstance(format, FixedPoint) else repr(format)
    if kind not in writers:
        raise DataError(f"format is {format!r}. For {suffix}, give {' or '.join(writers)}.")
    return writers[kind]
