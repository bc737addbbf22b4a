"""Short words, against integer arithmetic; and the rotors of hardware, against exact ones."""

import numpy as np
import pytest
from random_graphs import random_graph
from support import apply, assert_close, gains, normal, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes


@pytest.mark.parametrize(
    ("rounding", "exact"),
    [
        ("nearest", np.rint),
        ("floor", np.floor),
        ("toward_zero", np.trunc),
        ("half_up", lambda x: np.floor(x + 0.5)),
    ],
)
@pytest.mark.parametrize("overflow", ["saturate", "wrap"])
def test_fixed_point_against_integers(rounding, exact, overflow, rng):
    u, count = np.r_[rng.uniform(-3, 3, 40), -1e-30], 0

    def fit(value):
        nonlocal count
        whole = exact(value * 16)
        count += not -32 <= whole < 32
        return (np.clip(whole, -32, 31) if overflow == "saturate" else (whole + 32) % 64 - 32) / 16

    y, expected = 0, []
    for sample in u:
        y = fit(fit(fit(0.7) * fit(sample)) + fit(fit(0.9) * y))
        expected.append(y)
    result = fg.run_rounded(
        smoother(0.9, 0.7), {"u": u}, format=fg.FixedPoint(2, 4, rounding, overflow)
    )
    assert result["y"].tolist() == expected
    assert (sum(result.overflows.values()), set(result.overflows)) == (count, {"input u", "sum"})


def test_float32_is_numpys_and_a_node_can_have_its_own_format(rng):
    u, y, expected = normal(rng, 30), np.float32(0), []
    for sample in u.astype(np.float32):
        y = np.float32(0.1) * sample + np.float32(0.9) * y
        expected.append(y)
    assert fg.run_rounded(smoother(), {"u": u}, format="float32")["y"].tolist() == expected
    coarse = fg.run_rounded(
        smoother(), {"u": 10 * u}, format="float64", formats={"sum": fg.FixedPoint(8, 0)}
    )["y"]
    assert coarse.any()
    assert not (coarse % 1).any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 6])
def test_float64_changes_nothing_in_any_graph(seed):
    graph, signals = random_graph(seed, data_dependent=seed % 2 == 0)
    found = fg.run_rounded(graph, signals, format="float64")
    for name, expected in fg.Stream(graph, engine="tokens").feed(signals).items():
        np.testing.assert_array_equal(found[name], expected)


@pytest.mark.slow
def test_the_kalman_array_gains_a_digit_for_every_few_bits(level, rng):
    graph, y = (
        architectures.kalman(
            fg.GaussianModel(A=0.9 * np.eye(2, k=1), C=[1, 2], Q=1, R=1, P0=1), level=level
        ),
        {"y": normal(rng, 10)},
    )
    exact = fg.run(graph, y)["filtered"]
    for bits in (10, 20, 30):
        error = np.abs(
            fg.run_rounded(graph, y, format=fg.FixedPoint(8, bits))["filtered"] - exact
        ).max()
        assert 2.0 ** -(bits + 3) < error < 2.0 ** -(bits - 4)


@pytest.mark.parametrize("iterations", [4, 12, 30])
def test_a_cordic_rotor_is_orthogonal_and_misses_its_angle_a_little(iterations, engine, rng):
    b, a = np.c_[normal(rng, (2, 40)), [[0, 1, -2, 1, 0, 3], [0, 2, 0, 1, -1, 1]]]
    found, exact = (
        apply(x, engine, b=b, a=a)
        for x in (nodes.CordicRotor("v r", iterations=iterations), nodes.Rotor("v r"))
    )
    assert_close(np.hypot(found["b_out"], found["a_out"])[1::2], np.hypot(b, a)[1::2])
    errors = np.hypot(found["b_out"] - exact["b_out"], found["a_out"] - exact["a_out"])
    assert 2.0 ** -(iterations + 3) < errors.max()
    assert (errors <= 2.0 ** (2 - iterations) * np.hypot(b, a)).all()


def test_a_cordic_rotor_with_a_short_datapath_stays_on_its_grid_and_near_the_exact_one(engine, rng):
    on_axes = [[0, 1, -2, 1, 0, 3, 2, 5, 0, 1], [0, 2, 0, 3, -1, 1, 0, 7, 4, 6]]
    b, a = np.c_[normal(rng, (2, 40)), on_axes]
    found, exact = (
        apply(x, engine, b=b, a=a)
        for x in (nodes.CordicRotor("v r", iterations=20, frac_bits=12), nodes.Rotor("v r"))
    )
    for port in ("b_out", "a_out"):
        assert not np.any(found[port] % 2.0**-12)
        assert 2.0**-13 < np.abs(found[port] - exact[port]).max() < 2.0**-5
        assert np.array_equal(found[port][40:], exact[port][40:])


def test_every_rotor_can_be_replaced(rng):
    x = normal(rng, (30, 3))
    cordic = fg.replace_rotors(architectures.rls(3), nodes.CordicRotor, iterations=20)
    assert (
        1e-9
        < np.abs(fg.run(cordic, {"x": x, "d": x @ [1, 2, 3]})["weights"][-1] - [1, 2, 3]).max()
        < 1e-4
    )
    lossy = fg.replace_rotors(architectures.norm_filter(), nodes.ContractiveRotor, loss=0.5)
    assert_close(fg.run(lossy, {"x": [6, 4]})["norm"], [3, 2.5])


def test_bad_formats_and_complex_tokens_are_refused():
    with pytest.raises(fg.DataError, match="from 1 to 53"):
        fg.FixedPoint(32, 32)
    with pytest.raises(fg.DataError, match="complex"):
        fg.run_rounded(wrap(nodes.Gain(1j)), {"inp": [1]}, format="float32")


def test_an_input_has_a_word_length_of_its_own():
    found = fg.run_rounded(
        gains(1),
        {"u": [0.3, np.inf, np.nan]},
        format="float64",
        formats={"input u": fg.FixedPoint(2, 2)},
    )
    np.testing.assert_array_equal(found["y"], [0.5, 3.5, np.nan])
    assert found.overflows == {"input u": 1}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda g: fg.replace_rotors(g, "cordic"), "Give a class"),
        (lambda g: fg.replace_rotors(g, nodes.CordicRotor, loss=0.1), "loss"),
        (lambda g: fg.replace_rotors(g, nodes.CordicRotor), "has no Rotor"),
        (lambda g: fg.run_rounded(g, format=np.float32), "Give 'float16'"),
        (lambda g: fg.run_rounded(g, format="float32", formats="float16"), "by key"),
    ],
)
def test_mistakes_in_formats_and_rotors_are_explained(mistake, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        mistake(gains())
