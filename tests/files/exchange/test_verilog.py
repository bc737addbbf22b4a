"""Exported Verilog, simulated in Icarus against `run_rounded` and synthesized in Yosys."""

import itertools
import json
import re
import subprocess
from collections import defaultdict
from fractions import Fraction

import fixed_point_cases as cases
import numpy as np
import pytest
from scipy import signal
from support import smoother, tool

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.cli import main

Q = fg.FixedPoint(4, 14)
MODES = list(
    itertools.product(["nearest", "half_up", "floor", "toward_zero"], ["saturate", "wrap"])
)


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def simulated(path, bench=None, standard="2001"):
    """What a bench prints."""
    files = path.name, bench or f"{path.stem}_test.v"
    run(tool("iverilog"), f"-g{standard}", "-Wimplicit", "-Wportbind", *files, cwd=path.parent)
    return run(tool("vvp"), "-n", "a.out", cwd=path.parent)


def synthesized(path):
    """The cells of the flattened design. It has no latch, no loop and no wire without one driver."""
    script = (
        f"read_verilog {path.name}; hierarchy -check -auto-top; proc; flatten; opt_clean; "
        "memory_collect; check -assert; write_json cells.json"
    )
    assert run(tool("yosys"), "-q", "-p", script, cwd=path.parent) == ""
    modules = json.loads((path.parent / "cells.json").read_text())["modules"].values()
    (top,) = (module for module in modules if "top" in module["attributes"])
    cells = list(top["cells"].values())
    assert not [cell for cell in cells if "latch" in cell["type"]]
    return cells


def count(cells, kind):
    return sum(cell["type"] == kind for cell in cells)


def flip_flops(cells):
    return sum(len(cell["connections"]["Q"]) for cell in cells if cell["type"] == "$dff")


@pytest.fixture
def passing(tmp_path):
    """Export a graph with a bench, which has to pass."""

    def exported(graph, test, format=Q, **options):
        path = fg.export(graph, tmp_path / "dut.v", format=format, test=test, **options)
        assert simulated(path) == "PASS\n"
        return path

    return exported


def modules_of(path):
    return re.findall(r"^module (\w+)", path.read_text(), re.MULTILINE)


def expected(path, port):
    """The codes in the bench."""
    bench = path.with_stem(f"{path.stem}_test").read_text()
    found = re.findall(rf" {port}_expected\[\d+\] = (-?)\d+'sd(\d+)", bench)
    return [int(sign + digits) for sign, digits in found]


def chain(*parts, name="chain"):
    g = fg.Graph(name)
    wire = g.input("u")
    for part in parts:
        wire = part(wire)
    g.output("y", wire)
    return g


def integrator(wire):
    total = wire.graph.state(0.0)
    total.next = wire + total
    return total.next


def comb(wire):
    return wire - wire.delay()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("graph", "delays"),
    [
        (architectures.direct_form(signal.firwin(9, 0.3)), 8),
        (architectures.sos_cascade(signal.butter(4, 0.2, output="sos")), 4),
        (architectures.lattice(*signal.butter(3, 0.3)), 3),
    ],
    ids=["fir", "biquads", "lattice"],
)
def test_a_filter_is_bit_true_and_has_a_register_for_each_delay(graph, delays, passing, rng):
    u = rng.uniform(-9, 9, 100)
    path = passing(graph, {"u": u})
    assert expected(path, "y") == list(fg.run_rounded(graph, {"u": u}, format=Q)["y"] * 2**14)
    assert flip_flops(synthesized(path)) == 18 * delays


@pytest.mark.slow
def test_a_gentleman_kung_array_is_made_of_cordic_rotors(passing, rng):
    rows = np.r_[[[0, 0, 0], [0, -1, 2]], rng.uniform(-1, 1, (12, 3))]
    with pytest.warns(UserWarning, match="Each Rotor has become a CordicRotor"):
        path = passing(architectures.gentleman_kung(3), {"row": rows})
    cells = synthesized(path)
    assert flip_flops(cells) == 6 * 18
    assert count(cells, "$div") == 0
    for cell in cells:
        if cell["type"] == "$mul":  # by the constant that undoes the growth of the iterations
            assert any(set(cell["connections"][side]) <= {"0", "1"} for side in "AB")
    assert len(modules_of(path)) < 6
    R = np.reshape(expected(path, r"triangle_\d_\d")[-9:], (3, 3)) / 2**14
    assert np.abs(R.T @ R - rows.T @ rows).max() < 0.005


def test_a_warning_has_the_graph_that_gives_the_bits_of_the_rotors(tmp_path, rng):
    inner, x = architectures.norm_filter(), rng.uniform(-1, 1, 9)
    g = fg.Graph()
    g.output("y", inner(g.input("u"), name="norm"))
    with pytest.warns(UserWarning, match="other bits") as caught:
        text = fg.export(g, tmp_path / "n.v", format=Q, test={"u": x}).read_text()
    assert caught[0].filename == __file__
    assert "CordicRotor" in text.split("module")[0]
    call = re.search(r"fg\.replace_rotors\(.*?\)", str(caught[0].message))[0]
    y = fg.run_rounded(eval(call, {"fg": fg, "graph": g}), {"u": x}, format=Q)["y"]
    assert expected(tmp_path / "n.v", "y") == list(y * 2**14)
    assert len(modules_of(tmp_path / "n.v")) == 3


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("dut_test.v", "y_expected[3] = 18'sd", "y_expected[3] = 18'sd1 + 18'sd"),
        ("dut.v", "assign y_valid = enable", "assign y_valid = 1'b0"),
        ("dut.v", "assign y_valid = enable", "assign y_valid = 1'bx"),
        ("dut.v", "end else if (enable)", "end else"),
        ("dut.v", "if (rst)", "if (rst && $time < 20)"),
    ],
)
def test_the_bench_fails_if_a_value_or_the_design_is_changed(file, old, new, passing):
    path = passing(smoother(), {"u": np.ones(20)})
    text = path.with_name(file).read_text()
    assert old in text
    path.with_name(file).write_text(text.replace(old, new))
    printed = simulated(path)
    assert printed.endswith("FAIL\n")
    assert "PASS" not in printed


def test_a_cic_decimator_has_one_adder_and_one_register_a_stage(passing, rng):
    cic = chain(*[integrator] * 3, nodes.Downsample(8, phase=7), *[comb] * 3)
    u = rng.integers(-128, 128, 400)
    path = passing(cic, {"u": u}, fg.FixedPoint(17, 0, overflow="wrap"))
    cells = synthesized(path)
    assert flip_flops(cells) == 6 * 17 + 3
    assert count(cells, "$add") + count(cells, "$sub") == 6 + 1
    assert "u_ready" not in path.read_text()
    boxes = np.convolve(np.convolve(np.ones(8), np.ones(8)), np.ones(8))
    assert expected(path, "y") == list(np.convolve(u, boxes)[7:400:8])


FIR = architectures.direct_form([0.1, -0.4, 0.7, 0.3, 0.2])


@pytest.mark.parametrize(
    "parts",
    [
        [comb, comb, nodes.Upsample(4), integrator, integrator],
        [FIR, nodes.Downsample(3)],
        [nodes.Upsample(3), FIR, nodes.Downsample(2, phase=1)],
        [nodes.Downsample(4, phase=3), nodes.Upsample(4, hold=True)],
        [nodes.Upsample(2), smoother(), nodes.Downsample(2)],
        [nodes.Buffer(4), np.cumsum, nodes.Unbuffer(4), smoother()],
        [nodes.Delay(0.5, length=101), smoother(), nodes.Downsample(3, phase=1)],
    ],
)
def test_multirate_graphs(parts, passing, rng):
    synthesized(passing(chain(*parts), {"u": rng.uniform(-2, 2, 203)}))


def test_a_graph_with_no_input_is_tested_for_some_periods(passing):
    g = fg.Graph()
    x = g.state(1.0)
    x.next = 0.3 - 0.9 * x
    g.output("y", nodes.Upsample(3)(x))
    assert "y_expected[29]" in passing(g, 10).with_stem("dut_test").read_text()


@pytest.mark.parametrize("initial", [0.25, np.array([1.0, -1.0])])
def test_a_long_delay_is_a_memory(initial, passing, rng):
    g = fg.Graph()
    x = g.state(initial, length=100)
    x.next = g.input("u") + 0.5 * x
    g.output("y", x)
    cells = synthesized(passing(g, {"u": rng.uniform(-1, 1, (320, *np.shape(initial)))}))
    assert count(cells, "$mem_v2") == np.size(initial)
    assert flip_flops(cells) < 100 * np.size(initial)


def test_a_long_delay_with_a_value_for_each_sample_starts_with_them(passing, rng):
    passing(chain(nodes.Delay(fg.Stages(rng.uniform(-1, 1, 40)), length=40)), {"u": np.ones(90)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "moved",
    [
        lambda g: fg.retime(g, latency={nodes.Gain: 2}, delay=2),
        lambda g: fg.pipeline(g, [x for x in g.nodes if isinstance(g.nodes[x].node, nodes.Sum)]),
    ],
    ids=["retime", "pipeline"],
)
def test_the_registers_are_those_that_the_graph_was_given(moved, passing, rng):
    g = moved(FIR)
    registers = sum(len(edge.initial) for edge in g.edges)
    registers += sum(isinstance(placed.node, nodes.Delay) for placed in g.nodes.values())
    assert registers > 4
    assert flip_flops(synthesized(passing(g, {"u": rng.uniform(-2, 2, 30)}))) == 18 * registers


def test_each_nested_graph_is_a_module_with_its_own_ports(passing, rng):
    pair = chain(smoother(), smoother(), name="pair")
    path = passing(chain(pair, pair, smoother(0.5)), {"u": rng.uniform(-2, 2, 30)})
    assert sorted(modules_of(path)) == ["dut", "dut_pair", "dut_smoother", "dut_smoother_2"]
    assert set(re.findall(r"^ +\.(\w+)\(", path.read_text(), re.MULTILINE)) == {
        *("clk", "rst", "enable", "u", "y")
    }
    assert flip_flops(synthesized(path)) == 5 * 18


def test_a_parameter_can_be_overridden_at_the_instance(passing, tmp_path, rng):
    inner = fg.Graph("leak")
    x = inner.state(0.0)
    x.next = inner.input("u") + inner.parameter("r", 0.5) ** 2 * x
    inner.output("y", x.next)
    g, test = chain(inner), {"u": rng.uniform(-1, 1, 30)}
    first = passing(g, test).read_text()
    path = passing(g, test, parameters={"leak/r": -0.75})
    path.write_text(first)
    assert simulated(path).endswith("FAIL\n")
    bench = path.with_stem("dut_test")
    bench.write_text(bench.read_text().replace("dut dut", "dut #(.leak_r(-18'sd12288)) dut"))
    assert simulated(path) == "PASS\n"


def test_formats_outputs_and_probes(passing, rng):
    g = fg.Graph()
    w = (0.7 * g.input("u")).named("w")
    g.output("y", w + w.delay())
    g.output("z", w * w)
    formats = {"input u": fg.FixedPoint(1, 7), nodes.Sum: fg.FixedPoint(9, -1, "floor")}
    path = passing(g, {"u": rng.normal(size=40)}, formats=formats, outputs=["y"], probe=["w"])
    ports = re.findall(r"put +wire signed \[(\d+):0\] (\w+)", path.read_text())
    assert ports == [("7", "u"), ("7", "y"), ("17", "w")]


@fg.node
def squash(x):
    return x / (1 + abs(x))


@fg.node
def table(x):
    return np.array([0.5, -1.25, 3.0, 0.125, -2.0])[np.clip(np.floor(x), 0, 4).astype(int)]


class Peak(fg.Node):
    state = (0.0, 0.5)

    @fg.function(writes="out")
    def step(self, state, x):
        peak = np.maximum(abs(x), 0.9 * state[0])
        return (peak, state[0]), np.where(x > state[1], peak, -x)


def random_graph(seed):
    """Real, with loops, nesting, several rates, vectors and users' nodes."""
    rng, g = np.random.default_rng(seed), fg.Graph(f"random {seed}")
    wires = defaultdict(list, {Fraction(1): [g.input("u"), g.input("v")]})  # by their rate
    wires[1].append(wires[1][0] - wires[1][1])

    def pick(options):
        return options[rng.integers(len(options))]

    def loop(a, length):
        x = g.state(rng.normal(), length=length)
        x.next = a + rng.normal() * x
        return pick([x, x.next])

    def late(a, count):
        gain = g.add(nodes.Gain(-1.5))
        g.connect(a, gain.inp, initial=rng.normal(size=count))
        return gain.out

    kinds = [
        lambda a, b, n: rng.normal() * a + b,
        lambda a, b, n: a * b,
        lambda a, b, n: a.delay(n - 1, initial=rng.normal()),
        lambda a, b, n: loop(a, n - 1),
        lambda a, b, n: late(a, n),
        lambda a, b, n: np.where(a < b, a, -b) + np.minimum(a, 0.5),
        lambda a, b, n: (rng.normal(size=(2, 2)) @ np.stack([a, b]))[n % 2],
        lambda a, b, n: np.sqrt(np.maximum(a, 0)),
        lambda a, b, n: pick([squash, table, Peak(), smoother(), nodes.Reverse(n)])(a),
        lambda a, b, n: g.parameter(f"p{len(g.nodes)}", rng.normal()) * a,
    ]
    for _ in range(14):
        rate, n = pick(list(wires)), int(rng.integers(2, 4))
        a, b = pick(wires[rate][-2:]), pick(wires[rate])
        change = rng.integers(8) if seed % 3 else None
        if change == 0 and rate < 2:
            wires[rate * n].append(nodes.Upsample(n, hold=n == 2)(a))
        elif change == 1 and rate > Fraction(1, 3):
            wires[rate / n].append(nodes.Downsample(n, phase=int(rng.integers(n)))(a))
        else:
            wires[rate].append(pick(kinds)(a, b, n))
    for k, wire in enumerate(wire for each in wires.values() for wire in each[-2:]):
        g.output(f"y{k}", wire)
    return g, {name: rng.normal(scale=2, size=72) for name in "uv"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_graphs_in_every_mode(seed, passing):
    bits = [(3, 4), (4, 14), (2, 30), (5, 0), (3, 50)][seed % 5]
    synthesized(passing(*random_graph(seed), fg.FixedPoint(*bits, *MODES[seed % 8])))


@pytest.mark.parametrize(("rounding", "overflow"), MODES)
def test_every_pair_of_short_words(rounding, overflow, passing):
    g = fg.Graph()
    a, b = g.input("a"), g.input("b")
    for name, wire in {
        "p": a * b,
        "d": a - b,
        "n": -a,
        "s": squash(a),
        "r": np.hypot(a, b),
    }.items():
        g.output(name, wire)
    pairs = np.array(list(itertools.product(np.arange(-8, 8) / 4, repeat=2))).T
    passing(g, dict(zip("ab", pairs, strict=True)), fg.FixedPoint(2, 2, rounding, overflow))


def test_zero_over_zero_raises_fault(passing, tmp_path):
    g = fg.Graph()
    g.output("y", g.input("a") / g.input("b"))
    path = passing(g, {"a": [1, 0, 5, -2], "b": [3, 0.7, -0.1, 0]})
    synthesized(path)
    bench = path.with_stem("dut_test")
    bench.write_text(bench.read_text().replace("b_samples[1] = ", "b_samples[1] = 0 * "))
    assert "a check of the data does not hold" in simulated(path)
    with pytest.raises(fg.DataError, match=r"period 1 of test.*zero"):
        fg.export(g, tmp_path / "other.v", format=Q, test={"a": [1, 0], "b": [1, 0]})


def test_the_command_writes_a_design_and_its_bench(tmp_path, monkeypatch, capsys, rng):
    monkeypatch.chdir(tmp_path)
    g, u = chain(smoother(), nodes.Downsample(2)), rng.uniform(-9, 9, 40)
    fg.save(g, "g.json")
    np.save("u.npy", u)
    command = ["export", "g.json", "--format", "Q4.6", "--rounding", "floor", "--overflow", "wrap"]
    assert not main([*command, "--test", "u.npy", "--steps", "15", "-o", "lp.v"])
    assert simulated(tmp_path / "lp.v") == "PASS\n"
    y = fg.run_rounded(g, {"u": u}, format=fg.FixedPoint(4, 6, "floor", "wrap"))["y"]
    assert expected(tmp_path / "lp.v", "y") == list(y[:15] * 2**6)
    assert not main([*command, "--values", "u=1,2,3,4", "-o", "typed.v"])
    assert len(expected(tmp_path / "typed.v", "y")) == 2
    for mistake, message in [
        (["-o", "no.v"], "Verilog needs fixed point"),
        (["--rounding", "floor", "-o", "no.c"], "--rounding needs fixed point"),
        (["--format", "Q4.6", "--rounding", "up", "-o", "no.v"], "half_up"),
        (["--test", "u.npy", "-o", "no.c"], "only Verilog"),
    ]:
        assert main(["export", "g.json", *mistake]) == 2
        assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("no*"))


def test_a_node_that_no_chosen_output_needs_is_left_out(passing):
    g = fg.Graph()
    u = g.input("u")
    g.output("y", u / (u - 1))
    g.output("root", np.sqrt(u))
    g.output("sine", np.sin(u))
    g.output("twice", 2 * u)
    passing(g, {"u": [-1, 2]}, outputs=["y"])
    assert "wire fault" not in passing(g, {"u": [-1, 2]}, outputs=["twice"]).read_text()


AWKWARD = [
    *("module", "logic", "clk", "rst", "enable", "phase", "in_valid", "fault", "errors", "dut"),
    *("a b", "a_b", "a-b", "2x", "θ", "y_valid", "y", "y_expected", "load", "$finish", "\\x"),
    "x\n`define wire reg",
    "*/ endmodule /*",
    "synopsys translate_off",
    "(* keep *) // synthesis full_case",
    '"); $display("PASS',
]


@pytest.mark.slow
def test_awkward_names_stay_inside_identifiers_and_comments(tmp_path, rng):
    g = fg.Graph(" ".join(AWKWARD))
    for k, name in enumerate(AWKWARD):
        inner = fg.Graph(name)
        own = type(name, (Peak,), {})()
        inner.output(
            AWKWARD[k - 1],
            own(
                inner.parameter(AWKWARD[k - 3].replace("/", ""), 0.5) * inner.input("u"), name=name
            ),
        )
        g.output(f"{name}.", inner(g.input(name), name=f"{name}!").named(f"{name}_"))
    test = {name: rng.normal(size=4) for name in AWKWARD}
    path = fg.export(g, tmp_path / "module.v", format=Q, test=test)
    assert simulated(path) == simulated(path, standard="2012") == "PASS\n"
    synthesized(path)
    for text in (path.read_text(), path.with_stem("module_test").read_text()):
        assert text.isascii()
        assert re.findall(r"`\w+", text) == ["`default_nettype"] * 2
        assert not re.search(r"//.*(synopsys|synthesis|translate_off|full_case)|/\*|\*/", text)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (chain(np.sin), {}, r"sin \(test_verilog.py:\d+\)"),
        (chain(lambda u: 1j * u), {}, "complex"),
        (chain(nodes.Integrator()), {}, "integrator"),
        (smoother(), {"format": "float32"}, "give a FixedPoint"),
        (smoother(), {"formats": {nodes.Gain: "float32"}}, "gain.*float32"),
        (smoother(), {"like": {"u": 1j}}, "input 'u' is complex"),
        (smoother(), {"formats": 3}, "Give formats by key"),
        (smoother(), {"outputs": ["z"]}, "no output 'z'"),
        (smoother(), {"outputs": []}, "no output"),
        (smoother(), {"test": [1, 2]}, "Give a signal for each input"),
        (smoother(), {"test": {}}, "no signal for 'u'"),
        (smoother(), {"test": {"u": [1], "v": [1]}}, "'v', which is no input"),
        (smoother(), {"test": {"u": 1}}, "along axis 0"),
        (smoother(), {"test": {"u": []}}, "at least the 1"),
        (smoother(), {"test": {"u": [np.nan]}}, "NaN"),
        (smoother(), {"test": {"u": [1j]}}, "complex"),
        (chain(np.abs), {"test": {"u": [1]}, "shapes": {"u": 2}}, r"shape \(2,\)"),
        (chain(nodes.Downsample(4)), {"test": {"u": [1, 2]}}, "at least the 4"),
        (chain(lambda u: u @ u), {"shapes": {"u": (101, 101)}}, "most of them for gain"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_no_file(graph, options, message, tmp_path):
    with pytest.raises(fg.FlowgraphError, match=message):
        fg.export(graph, tmp_path / "dut.v", **{"format": Q, **options})
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["prefix", "tuned", "staged", "counted"])
def test_what_differs_from_period_to_period_or_is_built_in(passing, rng, name):
    prefix = fg.replace_rotors(cases.rotor("- v r | r v"), nodes.CordicRotor, iterations=3)
    graph = prefix if name == "prefix" else cases.GRAPHS[name]()
    synthesized(passing(graph, {port: rng.uniform(-1, 1, 24) for port in graph.inputs}))


def test_the_heading_tells_of_what_is_built_in_and_of_what_does_not_fit(tmp_path):
    g = fg.Graph()
    tuned = g.input("u") * np.cos(g.parameter("synopsys translate_off", 0.5))
    g.output("y", nodes.Gain(99)(tuned, name="loud"))
    heading = fg.export(g, tmp_path / "t.v", format=Q).read_text().split("`default_nettype")[0]
    assert re.search(r'cannot be set.*" = 0.5\..*does not fit.*"loud"', heading, re.DOTALL)
    assert "translate_off" not in heading
