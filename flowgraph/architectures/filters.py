"""Filter structures on scalars, from scipy's coefficients, and the FFT."""

from __future__ import annotations

from typing import Any

import numpy as np

from flowgraph.architectures.transposition import transposed_diagram
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import flatten_graph
from flowgraph.model.tokens import Array, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Delay, Gain, Rotor, Stack, Sum, Unstack
from flowgraph.systems.identification import finite_array


def _polynomials(b: Any, a: Any) -> tuple[Array, Array]:
    """Both in powers of 1/z, with ``a[0] = 1``."""
    b, a = (np.atleast_1d(finite_array(x, name, 0, 1)) for x, name in ((b, "b"), (a, "a")))
    if not len(b) or not len(a) or a[0] == 0:
        raise DataError(f"b is {b} and a is {a}. Give coefficients in both, and a[0] other than 0.")
    return b / a[0], a / a[0]


def direct_form(b: Any, a: Any = 1.0, *, transposed: bool = False) -> Graph:
    """The filter of ``scipy.signal.lfilter(b, a, u)`` in direct form II. Input ``u``, output ``y``.

    Without ``a`` it is an FIR filter, a tapped delay line. ``transposed`` reverses every edge.
    """
    b, a = _polynomials(b, a)
    graph = Graph("direct_form")
    line = [graph.add(Delay(), name=f"z{k}") for k in range(1, max(len(a), len(b)))]
    w = graph.input("u")
    if len(a) > 1:
        fed_back = [
            graph.add(Gain(-a[k]), line[k - 1].out, name=f"-a{k}").out for k in range(1, len(a))
        ]
        w = graph.add(Sum(len(a)), w, *fed_back[::-1]).out
    taps = [w, *(delay.out for delay in line)]
    for wire, delay in zip(taps, line, strict=False):
        graph.connect(wire, delay.inp)
    graph.output("y", _weighted_sum(graph, b, taps, "b"))
    return (
        transposed_diagram(flatten_graph(graph), names={"u": "y", "y": "u"})
        if transposed
        else graph
    )


def _weighted_sum(graph: Graph, weights: Array, wires: list[Wire], stem: str) -> Wire:
    terms = [graph.add(Gain(x), wires[k], name=f"{stem}{k}").out for k, x in enumerate(weights)]
    total: Wire = graph.add(Sum(len(terms)), *terms).out if len(terms) > 1 else terms[0]
    return total


def sos_cascade(sos: Any) -> Graph:
    """Second-order sections in transposed direct form II. Input ``u``, output ``y``: scalars.

    ``sos`` has scipy's layout: a row ``b0, b1, b2, a0, a1, a2`` for each section.
    """
    sections = np.atleast_2d(as_token(sos, "sos"))
    if sections.ndim != 2 or sections.shape[1] != 6:
        raise DataError(
            f"sos has shape {np.shape(sos)}. Give shape (sections, 6), as scipy.signal does "
            "with output='sos'."
        )
    graph = Graph("sos_cascade")
    signal = graph.input("u")
    for k, row in enumerate(sections):
        if not np.isfinite(row).all() or row[3] != 1:
            raise DataError(
                f"sos[{k}] is {row}. Give finite sections with a0 = 1, as scipy.signal does with "
                "output='sos'; for (b, a), use direct_form."
            )
        section = direct_form(row[:3], row[3:], transposed=True)
        signal = graph.add(section, signal, name=f"section{k}").y
    graph.output("y", signal)
    return graph


def lattice(b: Any, a: Any = 1.0) -> Graph:
    """The same filter as a normalized lattice of rotors, with a ladder of taps.

    The sine of each rotor is a reflection coefficient of ``a``, which must be stable. For white
    input of unit power, every delay then holds unit power. Input ``u``, output ``y``.
    """
    b, a = _polynomials(b, a)
    order = max(len(a), len(b)) - 1
    b, a = (np.pad(x, (0, order + 1 - len(x))) for x in (b, a))
    graph = Graph("lattice")
    forward, delays, backward = graph.input("u"), [], []
    taps, level = [], 1.0
    for m in range(order, 0, -1):
        mirrored = a[::-1].conj()
        taps.append(b[m] / level)
        b, sine = (b - b[m] * mirrored)[:m], a[m]
        if abs(sine) >= 1:
            raise DataError(
                f"a is not stable: its reflection coefficient {m} has size {abs(sine):.6g}. "
                "A lattice of rotors needs all below 1; use direct_form."
            )
        cosine = np.sqrt((1 - abs(sine)) * (1 + abs(sine)))
        a, level = (a - sine * mirrored)[:m] / cosine**2, level * cosine
        delays.append(graph.add(Delay(), name=f"z{m}"))
        angle = graph.add(Constant([sine, cosine]), name=f"k{m}").out
        rotor = graph.add(
            Rotor("r", angle="edge"), forward, delays[-1].out, angle, name=f"rotor{m}"
        )
        forward = rotor.b_out
        backward.append(rotor.a_out)
    backward.append(forward)
    for delay, wire in zip(delays, backward[1:], strict=True):
        graph.connect(wire, delay.inp)
    weights = np.array([*taps, b[0] / level])
    graph.output("y", _weighted_sum(graph, weights[::-1], backward[::-1], "v"))
    return graph


def fft(n: int, *, inverse: bool = False) -> Graph:
    """The radix-2 butterflies of ``np.fft.fft`` or ``ifft``. Input ``x``, output ``y``: (n,)."""
    if whole("n", n, 1) & (n - 1):
        raise DataError(f"n is {n}. Give a power of two, such as {1 << int(n).bit_length()}.")
    graph = Graph("fft")
    entries = graph.add(Unstack(n), graph.input("x"))

    def transform(wires: list[Wire]) -> list[Wire]:
        if len(wires) == 1:
            return wires
        even, odd = transform(wires[::2]), transform(wires[1::2])
        turn = (2j if inverse else -2j) * np.pi / len(wires)
        odd = [np.exp(turn * k) * wire if k else wire for k, wire in enumerate(odd)]
        return [*map(Wire.__add__, even, odd), *map(Wire.__sub__, even, odd)]

    spectrum = graph.add(Stack(n), *transform([entries[f"out{k}"] for k in range(n)])).out
    graph.output("y", spectrum / n if inverse else spectrum)
    return graph
