"""Exported C in floating point gives the values of the token engine."""

import itertools
import re
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
import random_graphs
import scipy.signal
from exported_c import SANITIZERS, Case, Program, assert_as_tokens
from numpy_cases import COMPLEX_CASES, REAL_CASES, assert_same
from support import ROOT, normal, random_matrix, tool, wrap

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.model.symbolic.numpy_functions import UFUNCS

pytestmark = pytest.mark.slow

TRACK = {"A": np.eye(4) + 0.1 * np.eye(4, k=2), "C": np.eye(2, 4), "Q": 0.1, "R": 4}
NO_DOUBLES = [*SANITIZERS, "-Wdouble-promotion", "-Wunsuffixed-float-constants"]
FORMATS = {"float64": 1e-14, "float32": 1e-5}
BY_THE_DATA = {"echelon", "jacobi_svd", "qz", "schur"}  # which choose their functions


def architecture_cases(rng):
    """By the name of the architecture, and of a variant after "with"."""
    a, filter_ = architectures, scipy.signal.butter(3, 0.2)
    T = random_matrix(rng, "causal", [2] * 5, [2] * 5, states=[0, 2, 2, 2, 2, 0])
    u, vectors = {"u": normal(rng, 32)}, {"u": normal(rng, (5, 2))}
    y, rows = {"y": normal(rng, (12, 2))}, {"x": normal(rng, (12, 2)), "d": normal(rng, 12)}
    gappy = {"y": np.where(rng.random((12, 2)) < 0.3, np.nan, y["y"])}
    track, square = fg.GaussianModel(**TRACK, P0=10), normal(rng, (3, 3, 3))
    turning = fg.GaussianModel(A=0.9j, B=1, C=[[1], [2]], Q=1, R=1, P0=1)
    system = fg.Realization(A=1, B=1, C=[[1], [0]], D=[[0], [1]])
    return {
        "back_substitution": Case(a.back_substitution(2), {"triangle": square[:, :2]}),
        "bellman_filter": Case(
            a.bellman_filter(1.1, 1, 1, 1, 5, x0=[1.0]), {"yo": normal(rng, (5, 1))}
        ),
        "direct_form": Case(a.direct_form(*filter_), u),
        "direct_form_with_complex": Case(
            a.direct_form(normal(rng, 40)), {"u": normal(rng, 60, True)}
        ),
        "doubling": Case(a.doubling(system), {}, 4),
        "factor_chains": Case(
            a.factor_chains(*fg.inner_outer(T)[::-1]), {f"u{k}": rows["x"] for k in range(5)}
        ),
        "fast_convolution": Case(a.fast_convolution(normal(rng, 9), block=8), u),
        "fft": Case(a.fft(8), {"x": normal(rng, (2, 8), True)}),
        "fixed_lag_smoother": Case(a.fixed_lag_smoother(track, 2), y),
        "full_array": Case(a.full_array(2), {"row": rows["x"]}),
        "gentleman_kung": Case(a.gentleman_kung(2, extra=1), {"row": normal(rng, (6, 3), True)}),
        "hessenberg": Case(a.hessenberg(3), {"matrix": square}),
        "inner_adjoint": Case(a.inner_adjoint(T), {"y": vectors["u"]}),
        "inner_outer": Case(a.inner_outer(T), {}, 5),
        "inverse_rls": Case(a.inverse_rls(2, 0.9, regularization=0.1), rows),
        "kalman": Case(a.kalman(track), gappy),
        "kalman_with_complex": Case(a.kalman(turning), {**y, "u": normal(rng, 12)}),
        "kalman_with_diffuse": Case(a.kalman(fg.GaussianModel(**TRACK, P0="diffuse")), gappy),
        "kalman_with_exact": Case(
            a.kalman(fg.GaussianModel(**TRACK | {"R": np.diag([0, 1])}, P0=1)), y
        ),
        "kalman_with_rotors": Case(a.kalman(track, level="rotor"), gappy),
        "kalman_predictor": Case(a.kalman_predictor(track), y),
        "lattice": Case(a.lattice(*filter_), u),
        "norm_filter": Case(a.norm_filter(), {"x": u["u"]}),
        "one_pass_inverse": Case(a.one_pass_inverse(3), {"matrix": square}),
        "one_pass_solver": Case(a.one_pass_solver(3), {"matrix": square, "b": square[0]}),
        "outer_inner": Case(a.outer_inner(T), {}, 5),
        "plant": Case(a.plant(turning, seed=1), u),
        "rls": Case(a.rls(2, 0.9), rows),
        "sos_cascade": Case(a.sos_cascade(scipy.signal.butter(4, 0.2, output="sos")), u),
        "state_space": Case(a.state_space(T.A, T.B, T.C, T.D), vectors),
        "three_rotor_step": Case(a.three_rotor_step(), {"pre": normal(rng, (2, 3, 2))}),
    }


def test_every_architecture(tmp_path, rng):
    cases = architecture_cases(rng)
    assert {name.split("_with_")[0] for name in cases} | BY_THE_DATA == set(architectures.__all__)
    assert_as_tokens(tmp_path, cases)


def test_float32_has_guards_of_its_own_and_no_double(tmp_path, rng):
    chosen = "gentleman_kung inner_outer inverse_rls rls fast_convolution".split()
    chosen += ["kalman", "kalman_with_complex", "kalman_with_diffuse", "kalman_with_exact"]
    cases = {name: x for name, x in architecture_cases(rng).items() if name in chosen}
    rotors, rows = architectures.gentleman_kung(2), normal(rng, (6, 2))
    cases["huge"], cases["tiny"] = (Case(rotors, {"row": k * rows}) for k in (1e30, 1e-30))
    # Only a bound on the rounding of float32 tells that the second sensor is the first again.
    twice = fg.GaussianModel(A=np.eye(2), C=[[0.3, 0.7], [0.9, 2.1]], Q=1, R=0, P0=1)
    cases["dependent"] = Case(architectures.kalman(twice), {"y": rows[:, :1].round() * [1, 3]})
    assert_as_tokens(tmp_path, cases, "float32", 1e-4, NO_DOUBLES)
    assert not any("double" in (tmp_path / f"{name}.c").read_text() for name in cases)


def test_rls_in_float32_keeps_the_weight_of_a_channel_that_falls_silent(tmp_path, rng):
    tool("gcc")
    x = normal(rng, (1500, 2))
    x[100:, 1] = 0
    fg.export(architectures.rls(2, 0.9), tmp_path / "rls.c", format="float32", shapes={"x": 2})
    found = Program(tmp_path).run("rls", [x, x @ [1, 2] + 0.01 * normal(rng, 1500)]).outputs
    assert np.abs(found["weights"][10:] - [1, 2]).max() < 0.03


def graphs_of(example):
    """By their variables. Those with integrators are sampled."""
    names = runpy.run_path(str(example))
    plt.close("all")
    if example.stem == "tank":
        names["limited"] = names["tank"]((0, 1))
    for variable, graph in names.items():
        if isinstance(graph, fg.Graph):
            is_continuous = any(isinstance(x.node, nodes.Integrator) for x in graph.nodes.values())
            yield variable, fg.discretize(graph, 0.02, method="rk4") if is_continuous else graph


def test_every_graph_of_the_examples_that_compiles(tmp_path, rng, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    u = normal(rng, 256)
    particular = {
        "costas_loop_g": {"u": np.sign(u) * np.exp(0.02j * np.arange(256))},
        "predictor_g": {"y": u[:20, None]},
        "rowing_graph": {"drift": u[:4, None]},
        "sigma_delta_g": {"u": 0.2 * u},
        "three_masses_graph": {"u": u.reshape(-1, 2)},
        "wavetable_g": {"frequency": 440 + 50 * u},
    }
    by_the_data = {"pisarenko_g", "subspace_angles_g", "subspace_angles_svd"}  # with jacobi_svd
    cases = {}
    for example in sorted(ROOT.glob("examples/*.py")):
        if "fg.Graph(" in example.read_text("utf-8"):
            for variable, graph in graphs_of(example):
                name = f"{example.stem}_{variable}"
                signals = particular.get(name, {port: normal(rng, 256) for port in graph.inputs})
                cases[name] = Case(graph, signals, None if signals else 100)
    assert {*particular, *by_the_data} < set(cases)
    assert_as_tokens(
        tmp_path, {x: cases[x] for x in cases if x not in by_the_data}, tolerance=1e-10
    )


def test_a_sine_in_float32_says_how_many_digits_it_keeps(tmp_path):
    tool("gcc")
    waves = {"sine": nodes.Sine(0.123), "chirp": nodes.Chirp(0, 1e5, 0.123)}
    digits = {}
    for name, node in waves.items():
        with pytest.warns(fg.AccuracyWarning, match="Oscillator") as caught:
            fg.export(wrap(node), tmp_path / f"{name}.c", format="float32")
        digits[name] = caught[0].message.digits
    program = Program(tmp_path)
    for name, node in waves.items():
        found = program.run(name, [], 100_000).outputs["out"]
        error = np.abs(found - fg.run(wrap(node), steps=100_000)["out"]).max()
        assert 0.01 < error * 10 ** digits[name] < 1


def test_random_graphs(tmp_path):
    cases = {f"random{seed}": Case(*random_graphs.random_graph(seed)) for seed in range(20)}
    assert_as_tokens(tmp_path, cases)


def test_noise_is_that_of_the_node_across_pages_and_into_the_tails(tmp_path):
    def source(**options):
        graph = fg.Graph()
        graph.output("y", graph.add(nodes.Noise(**options)).out)
        return graph

    cases = {
        "scalar": Case(source(seed=0), {}, 5000),
        "wide": Case(source(seed=2**200 + 1, shape=(70, 70)), {}, 40),
        "circular": Case(source(seed=2**63 - 1, shape=300, complex=True), {}, 40),
    }
    assert_as_tokens(tmp_path, cases)


def all_at_once(functions):
    """A node that gives the entries of several functions end to end."""
    return wrap(fg.node(lambda x: np.concatenate([np.ravel(f(x)) * 1.0 for f in functions])))


def test_every_numpy_function(tmp_path, rng):
    cases = {}
    for kind, table in (("real", REAL_CASES), ("complex", COMPLEX_CASES)):
        functions, x = list(table.values()), normal(rng, (3, 3, 4), kind == "complex")
        for k in range(0, len(functions), 40):
            cases[f"of_{kind}{k}"] = Case(all_at_once(functions[k : k + 40]), {"x": x})
    large = [f for source, f in REAL_CASES.items() if re.search("tril|sort|linalg", source)]
    cases["large"] = Case(all_at_once(large), {"x": normal(rng, (2, 11, 13))})
    assert_as_tokens(tmp_path, cases)


def each_of(functions):
    return lambda x, y: [f(*(x, y)[: f.nin]) for f in functions]


def test_every_ufunc_in_both_precisions(tmp_path, rng):
    tool("gcc")
    awkward = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, np.inf, -np.inf, np.nan]
    reals = [grid.ravel() for grid in np.meshgrid(awkward, awkward)]
    numbers = np.c_[normal(rng, (2, 20), True), [[2 + 1j, 0, 1j], [3, 2, -2]]].astype("c8") + 0j
    every = sorted((f for f in UFUNCS if f.signature is None), key=str)
    tables = {
        "real": (every, reals),
        "complex": ([f for f in every if any(t[0] == "D" for t in f.types)], numbers.astype("c16")),
    }
    for (kind, (functions, (x, _))), format in itertools.product(tables.items(), FORMATS):
        graph = wrap(fg.node(each_of(functions)))
        like = dict.fromkeys("xy", x[0])
        fg.export(graph, tmp_path / f"{kind}_{format}.c", format=format, like=like)
    program = Program(tmp_path)
    for (kind, (functions, (x, y))), format in itertools.product(tables.items(), FORMATS):
        found = program.run(f"{kind}_{format}", [x, y]).outputs["out"]
        for function, column in zip(functions, found.T, strict=True):
            narrow = [z.astype(column.dtype) for z in (x, y)]
            with np.errstate(all="ignore"):
                expected = [function(*pair[: function.nin]) for pair in zip(*narrow, strict=True)]
            signs = kind == "real" and not re.search("max|min", function.__name__)
            assert_same(column, expected, FORMATS[format], signs=signs, name=(function, format))


def tapped(rng, order, *, is_circle=False):
    """Two lines with a fork, whose taps are summed in some order, with a result on the way."""
    graph = fg.Graph()
    first = graph.state(1.0)
    wires = [first]
    for k in range(39):
        wires.append(wires[-1].delay(initial=float(k)))
    first.next = wires[-1] if is_circle else graph.input("u") + 0.5 * wires[-1]
    wires.append(wires[20].named("fork").delay())
    for _ in range(19):
        wires.append(wires[-1].delay())
    total = wires[0]
    for count, k in enumerate(order):
        total = total + (wires[k] if k % 7 == 0 else wires[k] * rng.normal())
        if count == 25:
            graph.output("part", total)
    graph.output("y", total)
    graph.output("last", wires[-1])
    return graph


def test_a_long_tapped_line_is_a_ring_and_a_loop(tmp_path, rng):
    u = {"u": normal(rng, 90)}
    fir = architectures.direct_form(normal(rng, 400), initial=normal(rng, 399))
    cases = {
        "fir": Case(fir, {"u": normal(rng, 20)}),
        "iir": Case(architectures.direct_form(normal(rng, 30), [1, *normal(rng, 24) / 30]), u),
        "in_order": Case(tapped(rng, range(60)), u),
        "shuffled": Case(tapped(rng, [*rng.permutation(21), *rng.permutation(60)]), u),
        "circle": Case(tapped(rng, range(60), is_circle=True), {}, 90),
    }
    assert_as_tokens(tmp_path, cases, tolerance=0)
    assert len((tmp_path / "fir.c").read_text().split("int fir_step")[1].splitlines()) < 25
