"""The transposes of the derivatives, against differences."""

import re

import numpy as np
import pytest
from numpy_cases import COMPLEX_CASES, REAL_CASES
from slopes import check_gradient
from support import normal

import flowgraph as fg
from flowgraph import nodes


def one_of_each_function(cases):
    """The first case that each function leads. The forward rules are tested on all."""
    return list({re.match(r"[^(\[ ]*", x)[0]: x for x in reversed(cases)}.values())


def scalar(x):
    """A real number that depends on every entry in its own way."""
    weights = np.cos(np.arange(1.0, np.size(x) + 1)) * (1 + 0.5j)
    return np.sum(np.ravel(x * 1.0) * weights).real


def check(function, x):
    g = fg.Graph()
    moved = g.parameter("x", x) * g.input("u")
    g.output("loss", fg.node(lambda x: scalar(function(x)))(moved))
    return check_gradient(g, {"u": [1.0]}, step=1e-5)


@pytest.mark.parametrize("source", one_of_each_function(REAL_CASES))
def test_each_function(source, rng):
    check(REAL_CASES[source], normal(rng, (3, 4)))


@pytest.mark.parametrize(
    "source",
    [x for x in one_of_each_function(COMPLEX_CASES) if re.search("linalg|fft|conv|sign", x)],
)
def test_functions_of_complex_signals(source, rng):
    check(COMPLEX_CASES[source], normal(rng, (3, 4), True))


@pytest.mark.parametrize(
    "ufunc", [np.power, np.divide, np.maximum, np.heaviside, np.copysign, np.floor], ids=str
)
def test_each_kind_of_ufunc(ufunc, rng):
    x = rng.uniform(0.2, 0.8, (2, 2, 2))
    check(lambda x: ufunc(*(x[0] + (ufunc is np.arccosh), x[1] / 3)[: ufunc.nin]), x)


@pytest.mark.parametrize(
    ("kind", "shape", "is_complex"),
    [
        (nodes.QR, (3, 3), True),
        (nodes.QL, (5, 2), False),
        (nodes.RQ, (2, 5), True),
        (nodes.LQ, (4, 2), False),
    ],
)
def test_triangularizations_with_their_whole_unitary_factor(kind, shape, is_complex, rng):
    g = fg.Graph()
    matrix = g.parameter("matrix", normal(rng, shape, is_complex)) * g.input("u")
    along = g.parameter("along", normal(rng, shape, is_complex))
    parts = kind(q=True, along=True)(matrix, along)
    g.output("loss", sum(fg.node(scalar)(part) for part in parts))
    check_gradient(g, {"u": [1.0]})


@pytest.mark.parametrize("echelon", [False, True])
@pytest.mark.parametrize("zeros", ["row", "column", "corner", "triangle"])
def test_triangularizations_of_matrices_with_zeros(zeros, echelon, rng):
    mask = np.ones((5, 3))
    places = {"row": 0, "column": (..., 1), "corner": np.s_[:2, 0], "triangle": np.triu_indices(3)}
    mask[places[zeros]] = 0
    g = fg.Graph()
    matrix = g.parameter("matrix", normal(rng, (5, 3))) * mask * g.input("u")
    along, floor = g.parameter("along", normal(rng, (5, 2))), [np.zeros(3)] * echelon
    parts = nodes.QR(along=True, echelon=echelon)(matrix, along, *floor)
    if zeros == "column" and not echelon:  # the factors are not unique, but these products are
        parts = [parts.out.T @ parts.out, parts.out.T @ parts.along_out]
    g.output("loss", sum(fg.node(scalar)(part) for part in parts))
    check_gradient(g, {"u": [1.0]})
