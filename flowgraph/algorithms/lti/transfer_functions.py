"""The transfer function of a linear graph, as a formula in its parameters."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING

from flowgraph.algorithms.lti.delay_lines import delay_lines, with_unit_delays
from flowgraph.algorithms.lti.placing import graph_of
from flowgraph.algorithms.lti.sampling import check_continuous, is_continuous
from flowgraph.algorithms.matrices.from_graph import PortShapes, probe
from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.graph import Graph, LinearSystem, PeersSystem
from flowgraph.scheduler.tokens.machine import machine_of

if TYPE_CHECKING:
    import sympy


def transfer_function(
    system: Graph | LinearSystem | PeersSystem, *, shapes: PortShapes | None = None
) -> sympy.Expr | sympy.Matrix:
    """H(z) of a linear graph, or H(s) if it has integrators, with its parameters as symbols.

    It needs sympy, which the extra ``sympy`` installs.

    Parameters
    ----------
    system : Graph or linear system
        It is linear in its signals, does not vary with time, and has one rate at its ports.
    shapes : mapping, optional
        The shape of each input that is not a scalar, as in `Realization.from_graph`.

    Returns
    -------
    sympy expression or matrix
        A ratio of polynomials in ``sympy.Symbol("z")`` or ``"s"``; a delay is ``1/z``. With
        several inputs or outputs, a matrix with a row for each entry of the outputs. A parameter
        is the symbol of its path, and the entries of an array ``h`` are ``h_0, h_1, ...``. Numbers
        stay exact fractions while those are short.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> x = g.state()
    >>> x.next = g.input("u") + g.parameter("r", 0.9) * x
    >>> g.output("y", x.next)
    >>> fg.transfer_function(g)
    z/(-r + z)
    """
    if importlib.util.find_spec("sympy") is None:
        raise ImportError("transfer_function needs sympy: pip install sympy")
    from flowgraph.algorithms.lti import equations  # here, because sympy is optional

    graph = system if isinstance(system, Graph) else graph_of(system)
    if graph is None:
        raise DataError(
            f"transfer_function got a {type(system).__name__}. Give a graph or a system."
        )
    continuous = is_continuous(graph)
    if continuous:
        check_continuous(graph)
    lengths = delay_lines(graph, longer_than=1)
    graph = with_unit_delays(graph, lengths)
    found = probe(graph, shapes, None, continuous=continuous)  # it names what is not linear
    if found.system.stages is not None:
        raise GraphError(
            f"{graph.name!r} has stages, so it has no transfer function. Take its matrices with "
            "fg.Realization.from_graph."
        )
    counts = [len(tokens) for ports in found.inputs + found.outputs for tokens in ports.values()]
    if set(counts) != {1} or not graph.inputs or not graph.outputs:
        raise GraphError(
            f"{graph.name!r} needs inputs and outputs of one rate to have a transfer function. "
            "For a graph of several rates, take fg.Realization.from_graph."
        )
    inputs = {name: shape for name, (shape,) in found.inputs[0].items()}
    machine = machine_of(graph, continuous=continuous)
    return equations.transfer_matrix(machine, inputs, lengths, "s" if continuous else "z")
