"""Transfer functions as formulas, against those derived by hand and against numbers."""

import numpy as np
import pytest
import scipy.signal
import sympy
from support import assert_close

import flowgraph as fg
from flowgraph import architectures, nodes

z, s, r, w = sympy.symbols("z s r w")


def graph_of(body):
    g = fg.Graph()
    g.output("y", body(g.input("u"), g.parameter("r", 0.5), g))
    return g


def resonator(u, r, g):
    x = g.state()
    x.next = u + 2 * r * np.cos(g.parameter("w", 1)) * x - r**2 * x.delay()
    return x.next


def comb(u, r, g):
    line = g.state(length=48_000)
    line.next = u + r * line
    return line.next


def spring(u, r, g):
    speed = g.add(nodes.Integrator())
    position = nodes.Integrator()(speed.out)
    g.connect(u - r * speed.out - 4 * position, speed.inp)
    return position


def taps(u, r, g):
    return g.parameter("h", [1, 2]) @ np.stack([u, u.delay()])


@fg.node(state=0.0)
def leaky(state, x, pole):
    return pole * state + x, state


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (resonator, z**2 / (z**2 - 2 * r * sympy.cos(w) * z + r**2)),
        (comb, z**48_000 / (z**48_000 - r)),
        (spring, 1 / (s**2 + r * s + 4)),
        (taps, sympy.Symbol("h_0") + sympy.Symbol("h_1") / z),
        (
            lambda u, r, g: 0.1 * u / np.sqrt(r) + 2j * u.delay(3),
            1 / sympy.sqrt(r) / 10 + 2 * sympy.I / z**3,
        ),
        (lambda u, r, g: leaky(u, 1 - r), 1 / (z - 1 + r)),
        (lambda u, r, g: graph_of(lambda u, r, g: r * u)(r * u), r * sympy.Symbol("graph/r")),
        (lambda u, r, g: nodes.Downsample(2)(nodes.Upsample(2)(r * u).delay(4)), r / z**2),
    ],
)
def test_formulas(body, expected):
    assert (
        sympy.together(fg.transfer_function(graph_of(body)) - expected).as_numer_denom()[0].expand()
        == 0
    )


@pytest.mark.slow
def test_a_choice_by_a_parameter_stays_a_choice():
    H = fg.transfer_function(graph_of(lambda u, r, g: np.where(r > 1, 2, 3) * u))
    assert [H.subs(r, value) for value in (0, 5)] == [3, 2]


@pytest.mark.parametrize("make", [architectures.direct_form, architectures.lattice])
def test_designed_filters(make):
    b, a = scipy.signal.ellip(4, 1, 40, 0.3)
    H = sympy.lambdify(z, fg.transfer_function(make(b, a)))
    frequencies, response = scipy.signal.freqz(b, a, 9)
    assert_close(H(np.exp(1j * frequencies)), response)


def test_several_inputs_and_outputs():
    H = fg.transfer_function(fg.Realization(0.5, [[1, 2]], [[1], [3]], np.eye(2)))
    expected = sympy.Matrix([[1, 2], [3, 6]]) / (z - sympy.Rational(1, 2)) + sympy.eye(2)
    assert sympy.simplify(H - expected) == sympy.zeros(2)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda u, r, g: np.tanh(u), "not linear"),
        (lambda u, r, g: u + (r - 0.5), "adds a parameter"),
        (lambda u, r, g: nodes.Downsample(2)(u), "one rate"),
        (lambda u, r, g: fg.Stages([1, 2]) * u, "has stages"),
        (lambda u, r, g: g.parameter("z", 1) * u, "Rename"),
        (lambda u, r, g: (r % 2) * u, "remainder has no form in sympy"),
    ],
)
def test_what_has_none_is_refused(body, message):
    with pytest.raises(fg.GraphError, match=message):
        fg.transfer_function(graph_of(body))
