"""C in fixed point builds strictly, is clean under the sanitizers, and gives the bits of `run_rounded`."""

import re

import fixed_point_cases as cases
import numpy as np
import pytest
from exported_c import Program, build, command
from support import tool

import flowgraph as fg
from flowgraph.model.fixed_point import codes_in

Q = fg.FixedPoint(4, 8)


def assert_bit_true(folder, named):
    tool("gcc")
    for name, case in named.items():
        fg.export(case.graph, folder / f"{name}.c", shapes=case.shapes, **case.options)
    program = Program(folder)
    for name, case in named.items():
        signals = [
            codes_in(case.inputs[port], case.formats.get(f"input {port}", case.format))[0]
            for port in case.graph.inputs
        ]
        codes, found = program.run(name, signals)
        assert len(codes), name
        assert not codes.any(), name
        expected = fg.run_rounded(case.graph, case.inputs, engine="tokens", **case.options)
        header = (folder / f"{name}.h").read_text().split("_inputs;")[1]
        points = re.findall(r"Q-?\d+\.(-?\d+)", header)
        for port, samples, point in zip(case.graph.outputs, found.values(), points, strict=True):
            numbers = np.ldexp(samples.astype(float), -int(point))
            assert len(numbers) >= len(codes)
            np.testing.assert_array_equal(numbers, expected[port][: len(numbers)], f"{name} {port}")


@pytest.mark.slow
def test_users_functions(tmp_path):
    names = [*cases.SCALAR, *cases.VECTOR]
    named = {f"f{k}": cases.of_function(name, seed=k) for k, name in enumerate(names)}
    assert_bit_true(tmp_path, named)


@pytest.mark.slow
def test_architectures_and_random_graphs(tmp_path):
    named = {name: cases.of_graph(name, seed=k) for k, name in enumerate(cases.GRAPHS)}
    named["prefix"] = named["rotor"]._replace(graph=cases.rotor("v | r"))
    assert_bit_true(tmp_path, named | {f"g{k}": cases.random_graph(k) for k in range(20, 24)})


@pytest.mark.slow
def test_matrices_and_lines_that_shift_either_way(tmp_path):
    graph, rng = fg.Graph(), np.random.default_rng(0)
    window = fg.node(lambda state, v: (np.append(v, state[:-2]), state[::-3]), state=np.arange(7.0))
    late = graph.input("int").delay(1000, initial=np.ones((2, 3))) + graph.input("in").delay(
        4, initial=np.eye(2, 3)
    )
    graph.output("out", late.T @ late)
    graph.output("wide", window(late[:, 1]))
    inputs = {port: cases.signal(rng, 12, 2, 3) for port in graph.inputs}
    assert_bit_true(tmp_path, {"lines": cases.Case(graph, inputs, Q, {})})
    assert len((tmp_path / "lines.c").read_text().splitlines()) < 200


def test_a_failed_check_is_a_code_and_spare_bits_overflow(tmp_path):
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("y", np.sqrt(u) + u.delay())
    fg.export(graph, tmp_path / "rooted.c", format=Q)
    codes, found = Program(tmp_path).run("rooted", [[1024, -1, 256, 32767]])
    assert codes.tolist() == [0, 1, 0, 0]
    assert found["y"].tolist() == [512, 256 + 1024, round(16 * 2047**0.5) + 256]
    assert "root of a negative number" in (tmp_path / "rooted.h").read_text()


def test_a_parameter_is_set_between_steps_and_outputs_are_chosen(tmp_path):
    graph = fg.Graph()
    y = (graph.parameter("volume", 1.0) * graph.input("u")).named("loud")
    graph.output("y", np.sin(y + graph.input("unneeded")))
    options = {"parameters": {"volume": 0.5}, "outputs": [], "probe": ["loud"]}
    fg.export(graph, tmp_path / "amp.c", format=Q, **options)
    (tmp_path / "main.c").write_text(
        """#include <stdio.h>
        #include "amp.h"
        int main(void) {
            amp_state state; amp_inputs in = {100, 7}; amp_outputs out;
            amp_init(&state);
            for (int k = 0; k < 2; k++) {
                amp_step(&state, &in, &out);
                printf("%d %d ", out.loud, (int)sizeof out);
                state.parameters.volume = -512;
            }
            return 0;
        }\n"""
    )
    program = build(tmp_path, tmp_path / "main.c", tmp_path / "amp.c", flags=["-O2"])
    assert command(program).split() == [b"50", b"2", b"-200", b"2"]


def test_what_has_no_integer_meaning_leaves_no_file(tmp_path):
    graph = fg.Graph()
    graph.output("y", np.tanh(graph.input("u")))
    with pytest.raises(fg.EngineError, match=r"tanh .*no exact meaning"):
        fg.export(graph, tmp_path / "soft.c", format=Q)
    assert not list(tmp_path.iterdir())
