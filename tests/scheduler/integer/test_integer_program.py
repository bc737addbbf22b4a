"""The integer program of a graph, run on Python's integers, gives the bits of the token engine."""

import fixed_point_cases as cases
import numpy as np
import pytest
from support import wrap

import flowgraph as fg
from flowgraph import nodes
from flowgraph.algorithms.hardware.integer_form import integer_program
from flowgraph.model.fixed_point import code_of, codes_in
from flowgraph.scheduler.integer.meaning import run_period

Q = fg.FixedPoint(4, 12)


def check(case):
    program = integer_program(case.graph, shapes=case.shapes, **case.options)
    expected = fg.run_rounded(case.graph, case.inputs, engine="tokens", **case.options)
    signals = [
        codes_in(case.inputs[port.name], port.format)[0].reshape(
            -1, port.rate, np.prod(port.shape, dtype=int)
        )
        for port in program.inputs
    ]
    held, periods = [register.initial for register in program.registers], []
    for samples in zip(*signals, strict=True):
        held, written = run_period(program, held, [each.tolist() for each in samples])
        periods.append(written)
    for k, output in enumerate(program.outputs):
        codes = np.array([each[k] for each in periods], float).reshape(-1, *output.shape)
        np.testing.assert_array_equal(np.ldexp(codes, -output.word.point), expected[output.name])


@pytest.mark.parametrize("name", [*cases.SCALAR, *cases.VECTOR])
def test_a_users_function(name):
    check(cases.of_function(name))


@pytest.mark.parametrize("name", cases.GRAPHS)
def test_an_architecture(name):
    check(cases.of_graph(name))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_random_graph(seed):
    check(cases.random_graph(seed))


def test_steps_and_registers_know_their_nodes():
    inner = fg.Graph("echo")
    u = inner.input("u")
    inner.output("y", u + inner.parameter("r", 0.5) * nodes.Delay(length=500)(u, name="line"))
    graph = fg.Graph()
    graph.output("y", inner(graph.input("u"), name="room"))
    program = integer_program(graph, format=Q)
    (line,), (parameter,) = program.registers, program.parameters
    assert (line.node.path, line.enters, line.shape) == (("room", "line"), "last", (500,))
    assert program.steps[line.next].size == 1
    assert (parameter.name, parameter.codes) == ("room/r", (2048,))
    last = program.steps[program.outputs[0].steps[0]]
    assert (last.node.path[0], last.port, last.word.width) == ("room", "out", 16)
    assert max(step.word.width for step in program.steps) == 32


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda u: np.sin(u), "np.sin has no exact meaning"),
        (lambda u: u if u > 0 else -u, "branches on the data"),
        (lambda u: abs(u) ** 0.3, "the power 0.3"),
        (lambda u: abs(u * 1j + 1), "complex"),
        (lambda u: np.sqrt(u / 3) + 1, "root of a quotient"),
        (lambda u: (u**60) ** 60, "over 2,048 bits"),
    ],
)
def test_what_has_no_integer_meaning_is_refused_by_node_and_cause(function, cause):
    graph = fg.Graph()
    graph.output("y", fg.node(function)(graph.input("u"), name="culprit"))
    with pytest.raises(fg.EngineError, match=f": culprit .*{cause}"):
        integer_program(graph, format=Q)


class Starting(fg.Node):
    """Its first sample sets a level, and each function would fail on the samples of the other."""

    state = (1.0, 0.0)

    def __init__(self, trace):
        self.trace = trace

    @fg.function(writes="out")
    def start(self, state, x):
        return (np.sqrt(x), state[1]), x > 0

    @fg.function(writes="out")
    def go(self, state, x):
        return (state[0], state[1] + x), state[0] / (x - 4) * (x - 4) + state[1]

    @fg.function(writes="out")
    def rest(self, x):
        return -x

    @fg.function(writes="out")
    def double(self, x):
        return np.stack([x, x])

    @fg.function
    def skip(self, x):
        pass


@pytest.mark.parametrize("trace", ["start | go", "start rest*3 | go go rest"])
def test_the_checks_of_a_function_count_only_in_its_turn(trace):
    formats = {"start": fg.FixedPoint(5, 3), "go": fg.FixedPoint(1, 9)}
    check(cases.Case(wrap(Starting(trace)), {"x": np.r_[4, -np.arange(1, 12) / 7]}, Q, formats))
    program = integer_program(wrap(Starting(trace)), format=Q)
    with pytest.raises(fg.DataError, match="root of a negative"):
        run_period(
            program, [x.initial for x in program.registers], [[[-1]] * program.inputs[0].rate]
        )


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        (Starting("skip | go"), "'skip' moves other tokens than the 'go'"),
        (Starting("double | go"), "give out different shapes"),
        (Starting("start |"), "halts after its prefix"),
        (nodes.Gain(fg.Stages([1, [[1, 2]]])), "differ in shape"),
        (nodes.Gain(fg.Stages.repeat(1.0, 10**9)), "over 1,000,000 entries"),
        (nodes.Noise(), "draws random numbers"),
    ],
)
def test_periods_that_differ_too_much_are_refused(node, cause):
    with pytest.raises(fg.EngineError, match=cause):
        integer_program(wrap(node), format=Q)


def test_a_parameter_that_is_built_in_is_so_for_all_its_readers():
    program = integer_program(cases.GRAPHS["tuned"](), format=Q, parameters={"angle": 0.5})
    assert program.built_in == {"angle": 0.5}
    assert [each.name for each in program.parameters] == ["r"]


@pytest.mark.parametrize("bits", [(3, 2), (5, -2), (0, 4), (-2, 6)])
@pytest.mark.parametrize("overflow", ["wrap", "saturate"])
def test_the_number_of_a_sample_overflows_as_its_format_does(bits, overflow):
    form = fg.FixedPoint(*bits, "nearest", overflow)
    check(cases.Case(cases.GRAPHS["counted"](), {"u": np.zeros(78)}, form, {}))


@pytest.mark.parametrize("rounding", cases.ROUNDINGS)
@pytest.mark.parametrize("overflow", ["wrap", "saturate"])
def test_whole_arrays_are_rounded_as_single_numbers_are(rounding, overflow):
    rng = np.random.default_rng(0)
    edges = np.array([0.0, 0.5, 0.5 - 2**-54, 1.5, 2.5, 2.0**52 - 0.5, 5e-324, 1e308, np.inf])
    numbers = np.r_[edges, -edges, np.ldexp(rng.normal(size=60), rng.integers(-30, 70, 60))]
    for bits in [(53, 0), (1, 52), (3, 0), (1, 0), (40, -10), (-5, 20)]:
        form = fg.FixedPoint(*bits, rounding, overflow)
        found = zip(*(each.tolist() for each in codes_in(numbers, form)), strict=True)
        assert list(found) == [code_of(number, form) for number in numbers.tolist()]
