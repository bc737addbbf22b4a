"""Filter structures, from scipy's coefficients, and the FFT.

A filter's samples are scalars, or arrays with an entry for each channel. Its sums spread a scalar
over the channels, so that one graph with zeros in its delays takes any number of them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.architectures.lossless import lossless_lattice
from flowgraph.architectures.transposition import transposed_diagram
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import flatten_graph
from flowgraph.model.tokens import Array, as_token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant, Delay, Gain, Rotor, Stack, Sum, Unstack
from flowgraph.systems.identification import finite_array
from flowgraph.systems.state_space import StateSpace, as_invariant


def _add(first: Wire, second: Wire) -> Wire:
    total: Wire = Sum(broadcast=True)(first, second)
    return total


def _polynomials(b: ArrayLike, a: ArrayLike) -> tuple[Array, Array]:
    """Both in powers of 1/z, with ``a[0] = 1``."""
    b, a = (np.atleast_1d(finite_array(x, name, 0, 1)) for x, name in ((b, "b"), (a, "a")))
    if not len(b) or not len(a) or a[0] == 0:
        raise DataError(f"b is {b} and a is {a}. Give coefficients in both, and a[0] other than 0.")
    return b / a[0], a / a[0]


def _contents(initial: ArrayLike | None, *delays: int) -> Array:
    """What the delays of a filter start with. The axes after theirs are those of a sample."""
    contents = np.zeros(delays) if initial is None else as_token(initial, "initial")
    if contents.shape[: len(delays)] != delays:
        raise DataError(
            f"initial has shape {contents.shape}. Give shape {delays}, with an entry for each "
            "delay, and one more axis for channels."
        )
    return contents


def direct_form(
    b: ArrayLike, a: ArrayLike = 1.0, *, transposed: bool = False, initial: ArrayLike | None = None
) -> Graph:
    """The filter of ``scipy.signal.lfilter(b, a, u, axis=0)``, in direct form II.

    Parameters
    ----------
    b, a : array_like
        The numerator and the denominator, in powers of 1/z. Without ``a`` the filter is a tapped
        delay line.
    transposed : bool
        Reverse every edge, which gives the structure that scipy runs.
    initial : array_like, optional
        What the delays hold at the start, of shape (order,) or (order, channels). For the
        transposed form, this is scipy's ``zi``. For the other, it is the last samples on the delay
        line, newest first.

    Returns
    -------
    Graph
        Input ``u`` and output ``y``: scalars, or arrays with an entry for each channel.

    Examples
    --------
    >>> import flowgraph as fg
    >>> average = fg.architectures.direct_form([0.5, 0.5], initial=[4])
    >>> fg.run(average, {"u": [[2, 0], [4, 10]]})["y"]
    array([[3., 2.],
           [3., 5.]])
    """
    b, a = _polynomials(b, a)
    contents = _contents(initial, max(len(a), len(b)) - 1)
    graph = _direct_form(b, a, contents)
    return _transposed_form(graph) if transposed else graph


def _direct_form(b: Array, a: Array, contents: Array) -> Graph:
    graph = Graph("direct_form")
    line = [graph.add(Delay(value), name=f"z{k}") for k, value in enumerate(contents, 1)]
    w = u = graph.input("u")
    # These come first, so that a transposed sum adds the fed-back term last: its loop is then shortest.
    weights = [graph.add(Gain(x), name=f"b{k}") for k, x in enumerate(b)]
    fed_back = [
        graph.add(Gain(-a[k]), line[k - 1].out, name=f"-a{k}").out for k in range(1, len(a))
    ]
    if fed_back:
        w = _ladder(graph, [u, *fed_back], 1)
    taps = [w, *(delay.out for delay in line)]
    for k, (wire, delay) in enumerate(zip(taps, line, strict=False)):
        graph.connect(wire, delay.inp)
        graph.place(delay, 3, 2 * k + 1)
    for wire, gain in zip(taps, weights, strict=False):
        graph.connect(wire, gain.inp)
    tapped = [gain.out for gain in weights]
    graph.output("y", _ladder(graph, tapped, 5))
    for x, first, gains in ((2, 1, fed_back), (4, 0, tapped)):
        for k, gain in enumerate(gains, first):
            graph.place(gain, x, 2 * k)
    graph.place(u, 0 if fed_back else 2, 0)
    graph.place("y", 6, 0)
    return graph


def _transposed_form(graph: Graph) -> Graph:
    """A direct form with its edges reversed and its picture mirrored. Its delays keep their values."""
    turned = transposed_diagram(
        flatten_graph(graph), lambda actor: actor.node, {"u": "y", "y": "u"}
    )
    for key, (column, row) in graph.geometry.places.items():
        if key in turned.nodes:
            turned.place(str(key), 6 - column, row)
    for edge in turned.edges:  # a sum stands where the fork did: below the delay, or at the top
        if edge.source.node is not None and isinstance(turned.nodes[edge.source.node].node, Sum):
            after = edge.target.node or ""
            turned.place(
                edge.source, 3, turned.geometry.places[after][1] + 1 if after.startswith("z") else 0
            )
    turned.place("u", 0, 0)
    turned.place("y", 6, 0)
    return turned


def _ladder(graph: Graph, terms: list[Wire], column: int) -> Wire:
    """Add the terms from the last up, with each sum level with its term."""
    total = terms[-1]
    for k in reversed(range(len(terms) - 1)):
        total = _add(terms[k], total)
        graph.place(total, column, 2 * k)
    return total


def sos_cascade(sos: ArrayLike, *, initial: ArrayLike | None = None) -> Graph:
    """The filter of ``scipy.signal.sosfilt(sos, u, axis=0)``: sections in transposed direct form II.

    Parameters
    ----------
    sos : array_like
        A row ``b0, b1, b2, a0, a1, a2`` for each section, as in scipy.
    initial : array_like, optional
        What the delays hold at the start: scipy's ``zi``, of shape (sections, 2) or
        (sections, 2, channels).

    Returns
    -------
    Graph
        Input ``u`` and output ``y``: scalars, or arrays with an entry for each channel.

    Examples
    --------
    >>> import scipy.signal
    >>> import flowgraph as fg
    >>> sos = scipy.signal.butter(4, 0.1, output="sos")
    >>> settled = fg.architectures.sos_cascade(sos, initial=scipy.signal.sosfilt_zi(sos))
    >>> fg.run(settled, {"u": [1, 1, 1]})["y"].round(9)
    array([1., 1., 1.])
    """
    sections = np.atleast_2d(as_token(sos, "sos"))
    if sections.ndim != 2 or sections.shape[1] != 6:
        raise DataError(
            f"sos has shape {np.shape(sos)}. Give shape (sections, 6), as scipy.signal does "
            "with output='sos'."
        )
    contents = _contents(initial, len(sections), 2)
    graph = Graph("sos_cascade")
    signal = graph.input("u")
    for k, row in enumerate(sections):
        if not np.isfinite(row).all() or row[3] != 1:
            raise DataError(
                f"sos[{k}] is {row}. Give finite sections with a0 = 1, as scipy.signal does with "
                "output='sos'; for (b, a), use direct_form."
            )
        section = direct_form(row[:3], row[3:], transposed=True, initial=contents[k])
        signal = graph.add(section, signal, name=f"section{k}").y
    graph.output("y", signal)
    return graph


def lattice(
    b: ArrayLike | StateSpace, a: ArrayLike = 1.0, *, initial: ArrayLike | None = None
) -> Graph:
    """The filter of `direct_form` as a normalized lattice of rotors, with a ladder of taps.

    The sine of each rotor is a reflection coefficient. For white input of unit power, every delay
    then holds unit power. An all-pass system needs no taps, and may have several inputs and outputs.

    Parameters
    ----------
    b, a : array_like
        The numerator and the denominator, in powers of 1/z. The filter must be stable. In place of
        both, give the time-invariant inner factor of `flowgraph.inner_outer` or its dual.
    initial : array_like, optional
        What the delays ``z1, z2, ...`` hold at the start, of shape (order,) or (order, channels).

    Returns
    -------
    Graph
        Input ``u`` and output ``y``: scalars, or arrays with an entry for each channel. Where an
        inner factor has several inputs or outputs, they are the entries of a vector.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.lattice([1], [1, -0.5]), {"u": [1, 0, 0]})["y"].round(9)
    array([1.  , 0.5 , 0.25])
    """
    if isinstance(b, StateSpace):
        if b.stages is not None or not b.causal or not np.array_equal(a, 1):
            raise DataError("give lattice one causal system without stages, or b and a as numbers.")
        return lossless_lattice(as_invariant(b), _contents(initial, len(b.A)))
    b, a = _polynomials(b, a)
    order = max(len(a), len(b)) - 1
    b, a = (np.pad(x, (0, order + 1 - len(x))) for x in (b, a))
    contents = _contents(initial, order)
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
        delays.append(graph.add(Delay(contents[m - 1]), name=f"z{m}"))
        angle = graph.add(Constant([sine, cosine]), name=f"k{m}").out
        rotor = graph.add(
            Rotor("r", angle="edge"), forward, delays[-1].out, angle, name=f"rotor{m}"
        )
        forward, column = rotor.b_out, 2 * (order - m)
        for part, x, y in ((angle, 0, 0), (rotor, 0, 1), (delays[-1], 1, 2)):
            graph.place(part, column + x, y)
        backward.append(rotor.a_out)
    backward.append(forward)
    for delay, wire in zip(delays, backward[1:], strict=True):
        graph.connect(wire, delay.inp)
    total = None
    for k, (weight, wire) in reversed(
        list(enumerate(zip([*taps, b[0] / level], backward, strict=True)))
    ):
        term = graph.add(Gain(weight), wire, name=f"v{order - k}").out
        graph.place(term, 2 * k, 3)
        total = term if total is None else _add(total, term)
        if total is not term:
            graph.place(total, 2 * k, 4)
    assert total is not None
    graph.output("y", total)
    graph.place("u", -1.5, 1)
    graph.place("y", -1.5, 4)
    return graph


def _twiddle(half_turns: float, inverse: bool) -> complex:
    factor = 1j if half_turns == 0.5 else complex(np.exp(1j * np.pi * half_turns))
    return factor if inverse else factor.conjugate()


def fft(n: int, *, inverse: bool = False) -> Graph:
    """The radix-2 butterflies of ``np.fft.fft``. On a wire, ``np.fft.fft`` itself is one node.

    Parameters
    ----------
    n : int
        The length, a power of two.
    inverse : bool
        Build ``np.fft.ifft`` instead.

    Returns
    -------
    Graph
        Input ``x`` and output ``y``, of shape (n,).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.fft(4), {"x": [[1, 2, 3, 4]]})["y"]
    array([[10.+0.j, -2.+2.j, -2.+0.j, -2.-2.j]])
    """
    if whole("n", n, 1) & (n - 1):
        raise DataError(f"n is {n}. Give a power of two, such as {1 << int(n).bit_length()}.")
    graph = Graph("fft")
    entries = graph.add(Unstack(n), graph.input("x"))

    bits = int(n).bit_length() - 1
    wires = [entries[f"out{int(f'{k:0{bits}b}'[::-1], 2)}"] for k in range(n)]
    for stage in range(bits):
        half, following = 1 << stage, list(wires)
        for upper in (k for k in range(n) if not k & half):
            odd, turn = wires[upper + half], upper % half
            if turn:
                odd = _twiddle(turn / half, inverse) * odd
            following[upper], following[upper + half] = wires[upper] + odd, wires[upper] - odd
        wires = following
    spectrum = graph.add(Stack(n), *wires).out
    graph.output("y", spectrum / n if inverse else spectrum)
    return graph
