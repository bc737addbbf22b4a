"""The small figures, and the filters against scipy."""

import numpy as np
import pytest
import scipy.signal
from support import assert_close, dense, normal, random_blocks

import flowgraph as fg
from flowgraph import architectures, nodes

PRE = [[-1, 0], [3, 1], [1, 1]]


def node_types(graph):
    return [type(node) for _, node in graph.to_networkx().nodes(data="node") if node]


@pytest.mark.parametrize("x", [[3, 4, 12], [-3, 4j, 12j]])
def test_the_norm_filter(x, level, engine):
    result = fg.run(architectures.norm_filter(level=level), {"x": x}, engine=engine)
    assert_close(result["norm"], [3, 5, 13])
    assert result.engine == engine


def test_the_three_rotor_step(level, engine):
    graph = architectures.three_rotor_step(level=level)
    post = fg.run(graph, {"pre": [PRE, PRE]}, engine=engine)["post"]
    assert_close(post, [np.sqrt([[0, 0], [3, 0], [8, 2]])] * 2)
    assert node_types(graph).count(nodes.Rotor) == (3 if level == "rotor" else 0)


def test_the_three_resident_angles_make_the_books_q():
    simulation = fg.Simulation(architectures.three_rotor_step(), {"pre": [PRE]})
    simulation.run()
    q = np.eye(3)
    for name, rows in (("first", [0, 1]), ("second", [1, 2]), ("third", [0, 1])):
        s, c = simulation.states[name]
        q[rows] = [[c, -s], [s, c]] @ q[rows]
    squares = np.array([[2 / 3, -1 / 3, 0], [1 / 6, 1 / 3, 1 / 2], [-1 / 6, -1 / 3, 1 / 2]])
    assert_close(q.T, np.sign(squares) * np.sqrt(np.abs(squares)))


def test_state_space_against_dlsim(engine, rng):
    A, B, C, D = (rng.standard_normal(shape) / 3 for shape in [(5, 5), (5, 2), (3, 5), (3, 2)])
    u, x0 = rng.standard_normal((50, 2)), rng.standard_normal(5)
    y = fg.run(architectures.state_space(A, B, C, D, x0=x0), {"u": u}, engine=engine)["y"]
    assert_close(y, scipy.signal.dlsim((A, B, C, D, 1), u, x0=x0)[1])


@pytest.mark.parametrize("seed", range(4))
def test_state_space_with_changing_dimensions(seed, engine):
    rng = np.random.default_rng(seed)
    blocks = random_blocks(rng, stages=3, is_complex=seed % 2, repeat=4)
    u = [normal(rng, D.shape[1]) for D in blocks[3]]
    result = fg.run(architectures.state_space(*blocks), {"u": u}, engine=engine)
    assert_close(np.concatenate(result["y"]), dense(*blocks) @ np.concatenate(u))
    assert result.engine == engine


def test_a_system_with_no_state_is_a_gain(engine):
    graph = architectures.state_space(np.ones((0, 0)), np.ones((0, 1)), np.ones((1, 0)), 3)
    assert_close(fg.run(graph, {"u": [1, 2]}, engine=engine)["y"], [[3], [6]])


@pytest.mark.slow
def test_sections_are_not_multiplied_out(engine):
    graph = architectures.sos_cascade(scipy.signal.butter(8, 0.002, output="sos"))
    y = fg.run(graph, {"u": np.ones(2000)}, engine=engine)["y"]
    assert y[[999, 1999]] == pytest.approx([0.76233661, 0.94455171], abs=5e-9)
    assert set(node_types(graph)) == {nodes.Gain, nodes.Sum, nodes.Delay}


def test_sections_against_sosfilt(engine, rng):
    sos, u = scipy.signal.ellip(5, 1, 40, 0.3, output="sos"), normal(rng, 200, True)
    y = fg.run(architectures.sos_cascade(sos), {"u": u}, engine=engine)["y"]
    assert_close(y, scipy.signal.sosfilt(sos, u))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: architectures.sos_cascade(np.ones((2, 5))), r"\(sections, 6\)"),
        (lambda: architectures.sos_cascade(scipy.signal.butter(5, 0.2)), r"sos\[0\].*a0"),
        (lambda: architectures.state_space(1, 1, 1, 1, x0=[1, 2]), r"x0 has shape \(2,\)"),
        (lambda: architectures.norm_filter(level="gate"), "'block', 'rotor'"),
    ],
)
def test_wrong_arguments_are_refused(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()


B, A = [0, 0.5, -0.2, 0.1], [1, -0.6, 0.3]
SOS = scipy.signal.butter(4, 0.3, output="sos")


@pytest.mark.parametrize(
    ("graph", "fraction"),
    [
        (architectures.direct_form(B, A), (B, A)),
        (architectures.direct_form(B), (B, 1)),
        (architectures.direct_form(B, A, transposed=True), (B, A)),
        (architectures.lattice(B, A), (B, A)),
        (architectures.sos_cascade(SOS), scipy.signal.sos2tf(SOS)),
    ],
)
def test_a_filter_takes_any_number_of_channels(graph, fraction, engine, rng):
    u = rng.standard_normal((40, 3))
    result = fg.run(graph, {"u": u}, engine=engine)
    assert result.engine == engine
    assert_close(result["y"], scipy.signal.lfilter(*fraction, u, axis=0))


@pytest.mark.parametrize("channels", [(), (2,)])
def test_a_filter_starts_from_scipys_state(channels, engine, rng):
    u, zi = rng.standard_normal((20, *channels)), rng.standard_normal((3, *channels))
    graph = architectures.direct_form(B, A, transposed=True, initial=zi)
    expected = scipy.signal.lfilter(B, A, u, axis=0, zi=zi)[0]
    assert_close(fg.run(graph, {"u": u}, engine=engine)["y"], expected)
    zi = rng.standard_normal((2, 2, *channels))
    found = fg.run(architectures.sos_cascade(SOS, initial=zi), {"u": u}, engine=engine)["y"]
    assert_close(found, scipy.signal.sosfilt(SOS, u, axis=0, zi=zi)[0])


@pytest.mark.parametrize("make", [architectures.direct_form, architectures.lattice])
def test_a_filter_goes_on_from_what_its_delays_held(make, rng):
    u, delays = rng.standard_normal(20), ["z1", "z2", "z3"]
    whole = fg.run(make(B, A), {"u": u}, probe=delays)
    rest = fg.run(make(B, A, initial=[whole[z][8] for z in delays]), {"u": u[8:]})
    assert_close(rest["y"], whole["y"][8:])
    with pytest.raises(fg.DataError, match=r"Give shape \(3,\)"):
        make(B, A, initial=[1, 2])
