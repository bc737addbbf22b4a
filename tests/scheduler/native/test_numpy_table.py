"""Everything in the table of numpy functions compiles, and gives numpy's values."""

import re

import numpy as np
import pytest
from numpy_cases import COMPLEX_CASES, REAL_CASES, assert_same
from support import apply, assert_close, normal, wrap

import flowgraph as fg
from flowgraph.model.primitives import take
from flowgraph.model.symbolic.numpy_functions import FUNCTIONS, REARRANGING, UFUNCS
from flowgraph.scheduler.native.kernels import complex_ufuncs
from flowgraph.scheduler.native.lowering import jit

AWKWARD = np.array([0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e300, -1e-300, np.inf, -np.inf, np.nan])
ENTRYWISE = sorted((each for each in UFUNCS if each.signature is None), key=str)


def compiled(function, **signals):
    """A function's values from compiled code, which may hand no period to the token engine."""
    node = fg.node(function)
    result = apply(node, "native", **signals)
    done, total = re.findall(r"[\d,]+", result.reason)
    assert done == total
    return result["out"]


def test_the_cases_cover_the_table():
    called = set(re.findall(r"np\.(?:fft\.|linalg\.)?(\w+)\(", "\n".join(REAL_CASES)))
    assert {each.__name__ for each in (*FUNCTIONS, *REARRANGING)} <= called


def test_the_table_has_every_ufunc_of_floats():
    every = {each for each in vars(np).values() if isinstance(each, np.ufunc)}
    of_floats = {
        each for each in every if each.nout == 1 and "d" * each.nin in (t[:-3] for t in each.types)
    }
    assert of_floats == UFUNCS


def each_ufunc(functions, x, y):
    found = compiled(lambda x, y: [f(*(x, y)[: f.nin]) for f in functions], x=x, y=y)
    with np.errstate(all="ignore"):
        for function, row in zip(functions, found.T, strict=True):
            yield (
                function,
                row,
                [function(*pair[: function.nin]) for pair in zip(x, y, strict=True)],
            )


def test_real_ufuncs_keep_nan_infinity_and_signed_zero():
    x, y = (grid.ravel() for grid in np.meshgrid(AWKWARD, AWKWARD))
    either_zero = (np.maximum, np.minimum, np.fmax, np.fmin)  # numpy may give either sign
    for function, found, expected in each_ufunc(ENTRYWISE, x, y):
        assert_same(found, expected, signs=function not in either_zero, name=function)


@pytest.mark.slow
@pytest.mark.parametrize("second", ["complex", "real"])
def test_complex_ufuncs_keep_their_branch_cuts_and_special_values(second, rng):
    parts = np.array([0.0, -0.0, 1.0, -4.0, 0.5, 3.0, np.inf, -np.inf, np.nan])
    grid = np.array([complex(a, b) for a in parts for b in parts])
    x, y = (np.r_[each.ravel(), normal(rng, 20, True)] for each in np.meshgrid(grid, grid))
    functions = [f for f in ENTRYWISE if any(kinds[0] == "D" for kinds in f.types)]
    with np.errstate(all="ignore"):
        for function, found, expected in each_ufunc(
            functions, x, y.real if second == "real" else y
        ):
            assert_same(found, expected, name=function)


def test_complex_functions_without_the_c_library(rng, monkeypatch):
    monkeypatch.setattr(complex_ufuncs, "HAS_LIBRARY", False)
    z = np.r_[normal(rng, 20, True), -4, 1e-200j, 0, complex(np.inf, 1)]
    jit.compile_program.cache_clear()
    found = apply(fg.node(lambda z: [np.exp(z), np.log(z), np.sqrt(z)]), "native", z=z)["out"]
    jit.compile_program.cache_clear()
    with np.errstate(all="ignore"):
        assert_same(found.T, [np.exp(z), np.log(z), np.sqrt(z)])


@pytest.mark.parametrize(
    ("source", "is_complex"),
    [*((source, False) for source in REAL_CASES), *((source, True) for source in COMPLEX_CASES)],
)
def test_each_function_unrolled_and_looped(source, is_complex, rng):
    function = REAL_CASES[source]
    for shape in [(3, 4), (11, 13)]:
        signal = normal(rng, (5, *shape), is_complex)
        expected = np.array([function(x) for x in signal])
        found = compiled(function, x=signal)
        assert_close(found, expected * 1.0, 1e-11)
        assert np.iscomplexobj(found) == np.iscomplexobj(expected)


BY_DATA = [
    source for source in REAL_CASES if re.search("index|sort|linalg|interp|fft|conv", source)
]


@pytest.mark.parametrize("source", BY_DATA)
def test_each_lane_of_a_batch_follows_its_own_data(source, rng):
    function, shape = REAL_CASES[source], [(3, 4), (7, 8)][len(source) % 2]
    signals = normal(rng, (4, 2, *shape))
    result = fg.run(wrap(fg.node(function)), {"x": signals}, batch=True, engine="native")
    assert result.reason == "4 runs of 2 periods ran as compiled code"
    assert_close(result["out"], [[function(x) * 1.0 for x in run] for run in signals], 1e-11)


@pytest.mark.parametrize("length", [1, 2, 3, 16, 30, 49, 61, 67, 143, 202, 441, 1000, 1024])
def test_transforms_of_any_length_against_their_definition(length, rng):
    x, k = normal(rng, (2, length), True), np.arange(length)
    matrix = np.exp(-2j * np.pi * (np.outer(k, k) % length) / length)
    assert_close(compiled(lambda x: np.fft.fft(x), x=x), x @ matrix, 1e-14)
    there_and_back = compiled(lambda x: np.fft.irfft(np.fft.rfft(x), length), x=x.real)
    assert_close(there_and_back, x.real, 1e-14)


def test_solve_pivots_and_takes_a_large_matrix(rng):
    for size in (2, 50):
        a, x = normal(rng, (3, size, size)), normal(rng, (3, size))
        a[:, 0, 0] = [0, 1e-20, 1]
        b = np.einsum("kij,kj->ki", a, x)
        assert_close(compiled(lambda a, b: np.linalg.solve(a, b), a=a, b=b), x, 1e-10)


@pytest.mark.parametrize(
    ("function", "bad", "message"),
    [
        (lambda x: np.linalg.solve(x, [1.0, 2.0]), [[0.1, 0.3], [0.2, 0.6]], "Singular"),
        (lambda x: np.linalg.inv(np.kron(x, np.eye(4))), [[1, 2], [0, 0]], "Singular"),
        (lambda x: np.linalg.cholesky(x), [[1, 2], [2, 4]], "not positive definite"),
        (lambda x: x[1][x[0, 0].astype(int)], [[2, 0], [0, 0]], "out of bounds"),
        (lambda x: x[x[0, 0].astype(int), 0], [[-3, 0], [0, 0]], "out of bounds"),
        (
            lambda x: take([5, 6], x[0, 0]),
            [[2, 0], [0, 0]],
            "index is 2, and the table has the length 2",
        ),
        (lambda x: take([5, 6], x, mode="wrap"), [[0.5, 0], [0, 0]], "0.5, which is not a whole"),
        (
            lambda x: take([5, 6], x, mode="clip"),
            [[np.nan, 0], [0, 0]],
            "nan, which is not a whole",
        ),
    ],
)
def test_bad_data_is_the_same_error_on_both_engines(function, bad, message, engine):
    signal = np.tile(np.eye(2), (9, 1, 1))
    signal[5] = bad
    with pytest.raises(fg.FlowgraphError, match=f"firing 5: .*{message}"):
        apply(fg.node(function), engine, x=signal)


@pytest.mark.parametrize("mode", ["raise", "wrap", "clip"])
@pytest.mark.parametrize("axis", [0, 1, -1, None])
def test_take_with_floats_is_numpys_with_integers(mode, axis, engine, rng):
    table, reach = normal(rng, (5, 6, 5), True), 5 if mode == "raise" else 400
    index = rng.integers(-reach, reach, (6, 2))
    found = apply(fg.node(lambda i: take(table, i, axis=axis, mode=mode)), engine, i=index)
    np.testing.assert_array_equal(found["out"], [np.take(table, i, axis, mode=mode) for i in index])


@pytest.mark.slow
@pytest.mark.parametrize("length", [64, 90, 128, 360, 512, 8192])
def test_butterflies_on_any_layout_and_in_a_batch(length, rng):
    def spectra(x):
        return np.fft.ifft(x * 1j, axis=0)[: length // 2 + 1] + np.fft.rfft(x.T[::-1]).T

    x = normal(rng, (5, 2, length, 3))
    x[0, 1, 5, 1] = np.inf  # which is left to numpy
    with np.errstate(invalid="ignore"):
        expected = np.array([[spectra(sample) for sample in run] for run in x])
    found = fg.run(wrap(fg.node(spectra)), {"x": x[0]}, engine="native")
    assert found.reason.startswith("1 of 2")
    np.testing.assert_allclose(found["out"], expected[0], atol=1e-12)
    found = fg.run(wrap(fg.node(spectra)), {"x": x[1:]}, batch=True, engine="native")["out"]
    assert_close(found, expected[1:], 1e-14)
    assert not compiled(lambda x: np.fft.rfft(x, axis=0), x=x[1])[:, [0, -1]].imag.any()
