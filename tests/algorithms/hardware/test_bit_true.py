"""Fixed point at every width, against Python's integers and against APyTypes."""

import itertools
import math
import random
from fractions import Fraction

import apytypes
import numpy as np
import pytest
from numpy_cases import REAL_CASES
from support import wrap

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.model.symbolic.numpy_functions import UFUNCS

ROUNDINGS = ["nearest", "half_up", "floor", "toward_zero"]
MODES = list(itertools.product(ROUNDINGS, ["saturate", "wrap"]))
Q31 = fg.FixedPoint(1, 31, "floor")


class Word:
    """A format as a hardware designer would model it: shifts and masks on codes."""

    def __init__(self, int_bits, frac_bits, rounding, overflow):
        self.format = fg.FixedPoint(int_bits, frac_bits, rounding, overflow)
        self.bits, self.point, self.overflows = int_bits + frac_bits, frac_bits, 0
        self.random = random.Random(f"{self.format}")

    def fit(self, code, shift=0):
        """Drop ``shift`` low bits, and then the high ones."""
        kept = code >> shift if shift > 0 else code << -shift
        if shift > 0 and (rest := code & (2**shift - 1)):
            half = 2 ** (shift - 1)
            kept += {
                "floor": False,
                "toward_zero": code < 0,
                "half_up": rest >= half,
                "nearest": rest > half or (rest == half and kept & 1),
            }[self.format.rounding]
        top = 2 ** (self.bits - 1)
        if -top <= kept < top:
            return kept
        self.overflows += 1
        if self.format.overflow == "wrap":
            return (kept & (top - 1)) - (kept & top)
        return top - 1 if kept > 0 else -top

    def draw(self, count):
        """Codes at random, at the ends of the range, and next to powers of two."""
        top, pick = 2 ** (self.bits - 1), self.random
        near = (pick.choice([-1, 1]) * 2 ** pick.randrange(self.bits) for _ in range(count))
        codes = [pick.choice([x + pick.randint(-2, 2), pick.randrange(-top, top)]) for x in near]
        return [max(-top, min(code, top - 1)) for code in codes]

    def values(self, codes):
        return np.ldexp(np.array(codes, float), -self.point)

    def run(self, graph, **codes):
        signals = {name: self.values(each) for name, each in codes.items()}
        return fg.run_rounded(graph, signals, format=self.format)

    def codes(self, values):
        return np.ldexp(values, self.point).tolist()


def applied(function, *names):
    graph = fg.Graph()
    graph.output("y", function(*map(graph.input, names)))
    return graph


def test_wrapping_from_far_beyond_the_range():
    found = fg.run_rounded(
        applied(lambda u: u, "u"), {"u": [5000.5]}, format=fg.FixedPoint(2, 50, overflow="wrap")
    )
    assert (found["y"].tolist(), found.overflows) == ([0.5], {"input u": 1})


def test_a_product_in_q31_is_not_rounded_twice():
    a, b = (2**30 + 1) / 2**31, (2**31 - 2) / 2**31
    found = fg.run_rounded(wrap(nodes.Gain(a)), {"inp": [b]}, format=Q31)
    assert found["out"][0] * 2**31 == 2**30 - 1


@pytest.mark.parametrize("bits", range(1, 54))
def test_inputs_products_and_sums_at_every_width(bits):
    graph = fg.Graph()
    a, b, c = map(graph.input, "abc")
    graph.output("product", a * b)
    graph.output("sum", nodes.Sum("+-+")(a, b, c))
    for k, mode in enumerate(MODES):
        int_bits = [1, 2, bits, bits // 2, -3, bits + 4][(k + bits) % 6]
        word = Word(int_bits, bits - int_bits, *mode)
        x, y = word.draw(6), word.draw(6)
        raw = [(word.random.getrandbits(53) - 2**52, word.random.randint(-70, 70)) for _ in x]
        signals = {"a": word.values(x), "b": word.values(y), "c": [math.ldexp(*r) for r in raw]}
        found = fg.run_rounded(graph, signals, format=word.format)
        z = [word.fit(code, -exponent - word.point) for code, exponent in raw]
        products = [word.fit(p * q, word.point) for p, q in zip(x, y, strict=True)]
        sums = [word.fit(p - q + r) for p, q, r in zip(x, y, z, strict=True)]
        assert (word.codes(found["product"]), word.codes(found["sum"])) == (products, sums)
        assert sum(found.overflows.values()) == word.overflows


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("bits", [8, 32, 53])
def test_a_state_space_loop_with_matrix_products(bits, mode):
    word = Word(2, bits - 2, *mode)
    matrix, state, u = [word.draw(3) for _ in range(3)], word.draw(3), []
    graph = fg.Graph()
    x = graph.state(word.values(state))
    x.next = word.values(matrix) @ x + graph.input("u")
    graph.output("y", x)
    expected = []
    for _ in range(12):
        expected.append(state)
        u.append(word.draw(3))
        products = [word.fit(sum(map(int.__mul__, row, state)), word.point) for row in matrix]
        state = [word.fit(p + q) for p, q in zip(products, u[-1], strict=True)]
    assert word.codes(word.run(graph, u=u)["y"]) == expected


def by_assignment(a, b):
    products = a.copy()
    for k in range(3):
        products[k] *= b[k]
    return products.sum()


def by_branching(a, b):
    total = 0
    for p, q in zip(a, b, strict=True):
        total += p * q if p > q else q * p
    return total


INNER_PRODUCTS = {
    "matmul": lambda a, b: a @ b,
    "dot": lambda a, b: a.dot(b),
    "sum": lambda a, b: np.sum(a * b),
    "cumsum": lambda a, b: np.cumsum(a * b)[-1],
    "mean": lambda a, b: 3 * np.mean(a * b),
    "convolve": lambda a, b: np.convolve(a, b[::-1])[2],
    "correlate": lambda a, b: np.correlate(a, b)[0],
    "einsum": lambda a, b: np.einsum("i,i", a, b),
    "trace": lambda a, b: np.trace(np.outer(a, b)),
    "array": lambda a, b: np.array([a[0] * b[0], a[1] * b[1], a[2] * b[2]]).sum(),
    "squares": lambda a, b: np.sum((a + b) ** 2 - (a - b) ** 2) / 4,
    "where": lambda a, b: np.sum(np.where(a > b, a * b, np.clip(a * b, -np.inf, 99))),
    "sort": lambda a, b: np.sum(np.sort(a * b)),
    "assignment": by_assignment,
    "branching": by_branching,
}


@pytest.mark.parametrize("form", INNER_PRODUCTS)
def test_a_users_node_has_a_wide_accumulator(form):
    graph = applied(fg.node(INNER_PRODUCTS[form]), "a", "b")
    for word in (Word(1, 31, "floor", "wrap"), Word(3, 50, "nearest", "saturate")):
        a, b = ([word.draw(3) for _ in range(15)] for _ in "ab")
        sums = [sum(map(int.__mul__, p, q)) for p, q in zip(a, b, strict=True)]
        assert word.codes(word.run(graph, a=a, b=b)["y"]) == [word.fit(x, word.point) for x in sums]


@pytest.mark.parametrize("mode", MODES)
def test_a_users_state_is_rounded_once_a_firing(mode):
    word = Word(2, 51, *mode)
    graph = applied(fg.node(lambda state, u: (state * u * u + u, state), state=1.0), "u")
    state, u, expected = 2**51, word.draw(12), []
    for x in u:
        expected.append(state)
        state = word.fit(state * x * x + (x << 102), 102)
    assert word.codes(word.run(graph, u=u)["y"]) == expected


def test_quotients_roots_and_whole_parts_are_true_to_the_last_bit():
    word = Word(2, 51, "floor", "wrap")
    a, b = ([abs(code) // 2 + 1 for code in word.draw(40)] for _ in "ab")
    for function, exact in [
        (np.divide, lambda p, q: word.fit((p << 51) // q)),
        (np.hypot, lambda p, q: math.isqrt(p * p + q * q)),
        (fg.node(lambda p, q: np.sqrt(p * q)), lambda p, q: math.isqrt(p * q)),
        (fg.node(lambda p, q: int(p * q * 2**102) % 2), lambda p, q: p * q % 2 << 51),
        (fg.node(lambda p, q: math.floor(p * q * 2**101) % 2), lambda p, q: p * q // 2 % 2 << 51),
        (fg.node(lambda p, q: p * q % 2.0**-60 * 2**60), lambda p, q: p * q % 2**42 << 9),
    ]:
        found = word.run(applied(function, "a", "b"), a=a, b=b)
        assert word.codes(found["y"]) == list(map(exact, a, b))


@pytest.mark.parametrize(
    ("rounding", "peer"),
    list(zip(ROUNDINGS, ["TIES_EVEN", "TIES_POS", "TO_NEG", "TO_ZERO"], strict=True)),
)
@pytest.mark.parametrize(("overflow", "peers"), [("saturate", "SAT"), ("wrap", "WRAP")])
def test_apytypes_multiplies_alike(rounding, peer, overflow, peers):
    word = Word(3, 13, rounding, overflow)
    a, b = word.draw(100), word.draw(100)
    x, y = (
        apytypes.APyFixedArray.from_float(word.values(z), int_bits=3, frac_bits=13) for z in (a, b)
    )
    expected = (x * y).cast(
        3, 13, getattr(apytypes.QuantizationMode, peer), getattr(apytypes.OverflowMode, peers)
    )
    np.testing.assert_array_equal(
        word.run(applied(np.multiply, "a", "b"), a=a, b=b)["y"], expected.to_numpy()
    )


def test_wrapping_integrators_of_a_cic_filter_cancel_at_53_bits():
    word = Word(53, 0, "floor", "wrap")
    graph = fg.Graph()
    x = graph.input("u")
    for _ in range(2):
        total = graph.state(0.0)
        total.next = x = x + total
    for _ in range(2):
        x = x - x.delay(4)
    graph.output("y", x)
    u = [2**47 + word.random.getrandbits(46) for _ in range(60)]
    found = word.run(graph, u=u)
    assert found["y"].tolist() == np.convolve(u, [1, 2, 3, 4, 3, 2, 1])[:60].tolist()
    assert found.overflows


def test_coefficients_are_rounded_before_they_multiply():
    word, taps = Word(1, 40, "nearest", "saturate"), [0.1, -0.7, 1 / 3]
    u, codes = word.draw(20), [round(Fraction(tap) * 2**40) for tap in taps]
    found = word.run(applied(lambda x: np.array(taps) * x, "u"), u=u)
    assert word.codes(found["y"]) == [[word.fit(code * x, 40) for code in codes] for x in u]


def filled(a, b):
    out = np.zeros(1)
    out[0] = a * b
    return out[0]


@pytest.mark.parametrize(
    "function",
    [
        filled,
        lambda a, b: float(a) * float(b),
        lambda a, b: np.nanprod(np.stack([a, b])),
        lambda a, b: (a * b).item(),
    ],
)
def test_a_node_that_leaves_exact_arithmetic_is_named_when_that_matters(function):
    graph = fg.Graph()
    graph.output(
        "y", graph.add(fg.node(function), graph.input("a"), graph.input("b"), name="it").out
    )
    signals = {"a": [0.5, 0.25], "b": [0.5, 0.5]}
    assert fg.run_rounded(graph, signals, format=fg.FixedPoint(1, 15))["y"].tolist() == [
        0.25,
        0.125,
    ]
    with pytest.warns(RuntimeWarning, match="may not be bit-true: 'it'"):
        assert fg.run_rounded(graph, signals, format=Q31)["y"].tolist() == [0.25, 0.125]


def test_a_node_with_side_effects_fires_once_a_sample():
    seen = []

    def logged(x):
        seen.append(f"{x:.2f}")
        return x

    fg.run_rounded(applied(fg.node(logged), "u"), {"u": [0.5, -0.25]}, format=Q31)
    assert seen == ["0.50", "-0.25"]


def test_a_nodes_own_faults_keep_their_words():
    for function, message in [
        (lambda x: x + np.ones(3), "could not be broadcast"),
        (lambda x: x.__setitem__(0, 1), "read-only"),
    ]:
        with pytest.raises(fg.NodeError, match=message):
            fg.run_rounded(applied(fg.node(function), "u"), {"u": [[0, 0]]}, format=Q31)


def test_missing_entries_and_division_by_zero_spoil_nothing_else():
    a, b = (2**30 + 1) / 2**31, (2**31 - 2) / 2**31
    graph = applied(fg.node(lambda x, y: x * b / y), "x", "d")
    found = fg.run_rounded(graph, {"x": [[a, np.nan, a, 0]], "d": [[-1, 0.5, 0, 0]]}, format=Q31)
    np.testing.assert_array_equal(found["y"][0] * 2**31, [-(2**30), np.nan, 2**31 - 1, np.nan])


def test_a_comparison_is_one_bit_in_any_format():
    graph = applied(lambda u: ((u > 0) & (u < 0.5)) * u, "u")
    found = fg.run_rounded(graph, {"u": [-0.25, 0.25, 0.75]}, format=Q31)
    assert (found["y"].tolist(), found.overflows) == ([0, 0.25, 0], {})


def test_initial_values_that_overflow_are_counted():
    graph = fg.Graph()
    graph.output(
        "y", graph.add(nodes.Delay(5.0, length=2), graph.input("u"), name="z").out, initial=[7]
    )
    found = fg.run_rounded(graph, {"u": [0, 0, 0, 0]}, format=fg.FixedPoint(2, 1))
    assert (found["y"].tolist(), found.overflows) == ([1.5, 1.5, 1.5, 0], {"z": 2, "z.out -> y": 1})


def test_parameters_are_rounded_at_each_rate_and_signals_can_be_probed():
    graph = fg.Graph()
    r = graph.parameter("r", 0.5)
    fast = (r * graph.input("u")).named("fast")
    graph.output("y", r * nodes.Downsample(2)(fast))
    found = fg.run_rounded(
        graph,
        {"u": [1, 1, 2, 2]},
        format="float64",
        formats={"r": fg.FixedPoint(2, 2)},
        parameters={"r": 0.8},
        probe=["fast"],
    )
    assert (found["fast"].tolist(), found["y"].tolist()) == (
        [0.75, 0.75, 1.5, 1.5],
        [0.5625, 1.125],
    )


def test_a_rotor_gives_the_integer_root():
    word = Word(3, 50, "floor", "saturate")
    u, norm, expected = [code // 8 for code in word.draw(20)], 0, []
    for x in u:
        expected.append(norm := math.isqrt(norm * norm + x * x))
    assert word.codes(word.run(architectures.norm_filter(), x=u)["norm"]) == expected


def test_an_iteration_does_not_grow_without_bound():
    @fg.node
    def newton(x):
        root = 1.0
        for _ in range(60):
            root = (root + x / root) / 2
        return root

    word = Word(3, 50, "floor", "wrap")
    assert word.codes(word.run(applied(newton, "x"), x=[2**51])["y"]) == [math.isqrt(2**101)]


def test_the_ends_of_what_a_float_can_hold():
    graph = applied(lambda u: u, "u")
    tiny = fg.run_rounded(graph, {"u": [1e308, 5e-324]}, format=fg.FixedPoint(-1000, 1053))
    assert tiny["y"].tolist() == [(2**52 - 1) * 2.0**-1053, 0]
    wide = fg.FixedPoint(np.int64(100), np.int64(-60), "floor")
    assert fg.run_rounded(graph, {"u": [[-1e-300, 0]]}, format=wide)["y"].tolist() == [
        [-(2**60), 0]
    ]
    with pytest.raises(fg.DataError, match="beyond float64"):
        fg.FixedPoint(1030, -1000)


def real_and_imaginary(function):
    @fg.node
    def parts(x):
        result = function(x * 1.0)
        return np.stack([np.real(result), np.imag(result)]) * 1.0

    return parts


@pytest.mark.slow
def test_the_whole_table_of_numpy_functions_keeps_its_meaning(rng):
    x = rng.integers(-(2**12), 2**12, (3, 4)) / 2**11
    ufuncs = {
        f.__name__: lambda x, f=f: f(*(x, x[::-1])[: f.nin]) for f in UFUNCS if f.signature is None
    }
    for source, function in (REAL_CASES | ufuncs).items():
        graph = applied(real_and_imaginary(function), "x")
        expected = fg.run(graph, {"x": [x]}, engine="tokens")["y"]
        found = fg.run_rounded(graph, {"x": [x]}, format=fg.FixedPoint(20, 33))["y"]
        np.testing.assert_allclose(found, expected.clip(-(2**19), 2**19), 0, 1e-9, err_msg=source)
