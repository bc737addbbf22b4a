"""The engine never changes the answer: special values, whole numbers, and random node bodies."""

import operator

import numpy as np
import pytest
from numpy_cases import COMPLEX_CASES, REAL_CASES, assert_same
from support import apply, wrap

import flowgraph as fg
from flowgraph.model.symbolic.numpy_functions import UFUNCS

SPECIAL = np.array([0.0, -0.0, 1.0, -1.0, -4.0, 0.5, 2.0, 7.0, -2.5, np.inf, -np.inf, np.nan])

EXPRESSIONS = """
np.sqrt(x * (1 + 0j))
np.log(x * (2 + 0j) * x)
np.sqrt((x + 0j) * 2.0) + np.angle(-1j * x)
np.clip(x, 0, 1)
np.clip(-x, -1, x)
x.clip(min=0)
np.sum(x * np.ones(3))
np.mean(x * np.ones(3))
np.cumsum(x * np.ones(3))
np.stack([x, x], -1) @ np.ones(2)
x**0.5
np.power(x, 0.5)
x ** (0.5 + 0 * np.isnan(x))
np.array([x]) ** 0.5
(x + 0j) ** 2
(x + 0j) ** -3
1 / (-1 * (x > 0))
1 / -(1 * (x > 0))
1 / np.prod(np.stack([-1 * (x > 1), 1 * (x > 0)]))
7 % (2 * (x > 0))
-7 // (2 * (x > 0))
1 / np.fmod(-4, 2 * (x > 0))
1 / ((x > 0) * 4 % -2)
np.reciprocal(1 + (x > 0))
np.reciprocal(-3 * (x > 0))
(3 * (x > 0)) ** (39 * (x > 1)) % 10
(2**52 * (x > 0) + 1) * 4095 % 7
np.convolve(np.ravel(x) > 0, [True, True]) @ np.ones((np.size(x) + 1, 2), bool)
1 / x.astype(int)
(x.astype(int) << 3 | 5) ^ (~x.astype(int) >> 1) & 6
np.round(x * 1e300, 9)
np.round(x.astype(int) * 7, -1)
np.interp(x, [-1, 0, 0, 1, 2], [np.inf, np.inf, -0.0, -1, np.nan])
np.fft.fft(x * np.arange(1.0, 4)) + 1
np.linalg.det(x + np.diag([2.0, 3, 4]))
""".strip().splitlines()


@pytest.mark.parametrize("source", EXPRESSIONS)
@pytest.mark.parametrize("shape", [(), (3,)], ids=["scalars", "vectors"])
def test_special_values_and_whole_numbers(source, shape):
    node = fg.node(eval(f"lambda x: {source}"))
    x = np.multiply.outer(SPECIAL, np.ones(shape))
    assert_same(apply(node, "native", x=x)["out"], apply(node, "tokens", x=x)["out"])


def test_the_sines_of_an_array_that_is_built_from_a_list():
    x = 0.1 * np.arange(3000)
    result = fg.run(wrap(fg.node(lambda x: np.exp(1j * np.array([x, 2 * x])).imag)), {"x": x})
    assert result.engine == "native"
    assert_same(result["out"], np.sin(np.outer(x, [1, 2])))


def test_periods_that_are_left_to_numpy_take_their_place_among_the_others(rng):
    x = np.where(rng.random(3000) < 0.1, np.nan, rng.standard_normal(3000))
    x[1000:2000] = np.inf
    node = fg.node(lambda state, x: (state + 1, state + np.fft.fft([x, 1, 2])), state=0.0)
    found = apply(node, "native", x=x)
    assert_same(found["out"], apply(node, "tokens", x=x)["out"])
    assert 1000 < int(found.reason.split()[0].replace(",", "")) < 2000


ENTRYWISE = [
    *sorted((each for each in UFUNCS if each.signature is None), key=str),
    *(getattr(operator, name) for name in "add sub mul truediv pow mod and_ or_ xor".split()),
]
CONSTANTS = [0, 1, -1, 2, 3, 0.5, -0.0, 1j, 1 + 0j, np.inf]
BY_BLAS = "@", "dot", "inner", "conv", "linalg"
"""Whether a complex sum of infinite products is infinite or NaN depends on the BLAS."""
EITHER_ZERO = "max", "min", "sort", "median", "fft", "linalg", "conv", "dot", "kron"
"""Among equal zeros, numpy's choice depends on the processor and the layout, or on BLAS."""


def numeric(x):
    return x.astype(int) if x.dtype == bool else x


def random_step(rng, values):
    """A name, a function and the positions of its operands. An operand may also be a number."""
    first, second = rng.integers(len(values), size=2)
    if rng.random() < 0.4:
        cases = COMPLEX_CASES if np.iscomplexobj(values[first]) else REAL_CASES
        source = list(cases)[rng.integers(len(cases))]
        return (
            source,
            lambda x: cases[source](np.reshape(np.tile(numeric(x).ravel()[:12], 12)[:12], (3, 4))),
            [first],
        )
    function, number = (
        ENTRYWISE[rng.integers(len(ENTRYWISE))],
        CONSTANTS[rng.integers(len(CONSTANTS))],
    )
    if getattr(function, "nin", 2) == 1:
        return str(function), function, [first]
    if rng.random() < 0.4:
        return f"{function} {number}", lambda x: function(x, number), [first]
    return str(function), function, [first, second]


def random_body(rng, signals, length=12):
    """Steps that numpy accepts for all the samples, in types that compile."""
    steps, runs = [], [list(sample) for sample in zip(*signals, strict=True)]
    while len(steps) < length:
        name, function, places = random_step(rng, runs[0])
        try:
            results = [function(*(run[k] for k in places)) for run in runs]
        except (TypeError, ValueError, IndexError):
            continue
        is_huge = results[0].dtype.kind == "i" and np.any(abs(results[0] * 1.0) >= 2**53)
        if results[0].dtype.char in "?lqdD" and not is_huge and 0 < results[0].size <= 150:
            steps.append((name, function, places))
            for run, result in zip(runs, results, strict=True):
                run.append(np.asarray(result)[()])
    return steps, [value.dtype for value in runs[0]]


def random_signal(rng, shape, is_complex):
    """Zeros, then ordinary numbers, whole ones, and ones with special values among them."""
    x = rng.standard_normal((10, *shape, 2))
    x[0], x[3:6] = 0.0, np.rint(2 * x[3:6])
    x[6:] = np.where(rng.random(x[6:].shape) < 0.3, rng.choice(SPECIAL, x[6:].shape), x[6:])
    return x.view(complex)[..., 0] if is_complex else x[..., 0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(40))
def test_each_step_of_a_random_body_gives_what_numpy_makes_of_its_operands(seed):
    """Steps are judged one by one, since a later jump would magnify an earlier rounding error."""
    rng = np.random.default_rng(seed)
    signals = [random_signal(rng, (), False), random_signal(rng, (3, 4), seed % 3 == 0)]
    steps, types = random_body(rng, signals)

    def body(x, y):
        values = [x, y]
        for _, function, places in steps:
            values.append(function(*(values[k] for k in places))[()])
        return tuple(values)

    ports = [f"v{k}" for k in range(len(types))]
    result = fg.run(
        wrap(fg.node(body, writes=ports)), dict(zip("xy", signals, strict=True)), engine="native"
    )
    values = [result[port].astype(kind) for port, kind in zip(ports, types, strict=True)]
    for port, (name, function, places) in zip(ports[2:], steps, strict=True):
        for k, found in enumerate(result[port]):
            operands = [values[place][k] for place in places]
            expected = function(*operands)
            if np.iscomplexobj(expected) and any(word in name for word in BY_BLAS):
                found, expected = (np.where(np.isfinite(z), z, np.nan) for z in (found, expected))
            sizes = np.abs(np.concatenate([np.ravel(x) * 1.0 for x in (*operands, expected)]))
            floor = 1e-11 * sizes[np.isfinite(sizes)].max(initial=1.0) if "x" in name else 0
            has_signs = not any(word in name for word in EITHER_ZERO)
            assert_same(found, expected, 1e-12, floor=floor, signs=has_signs, name=(name, operands))
