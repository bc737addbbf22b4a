"""The JSON format: round trips, the samples of version 1, refusals and limits."""

import importlib
import json
import pkgutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from random_graphs import Alternator, random_graph, squash
from support import SAMPLES, assert_close, dense_of, random_matrix, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.files.saved.limits import MOST
from flowgraph.files.saved.node_types import BUILT_IN
from flowgraph.model.finite import Check
from flowgraph.model.node import FunctionNode
from flowgraph.model.parts import member_of
from flowgraph.nodes.blocks import Triangularization

ODD = np.array([-0.0, np.nan, -np.nan, np.inf, -np.inf, 5e-324, 0.1, 1.7976931348623157e308])
PAYLOAD = np.frombuffer(bytes.fromhex("efbeadde0000f87f"))


class Scale(fg.Node):
    offset = 0.0

    def __init__(self, weights, *, twice=False):
        self.weights = np.array(weights) * (1 + twice)

    @fg.function(writes="out")
    def scale(self, x):
        return self.weights * x + self.offset


@fg.node(state=0.0)
def total(state, x):
    return state + x, state + x


@pytest.fixture
def again(tmp_path):
    """Save and load. What was loaded must save to the same bytes."""

    def again(subject, nodes=None):
        loaded = fg.load(first := fg.save(subject, tmp_path / "a.json"), nodes=nodes)
        assert fg.save(loaded, tmp_path / "b.json").read_bytes() == first.read_bytes()
        json.loads(first.read_text(), parse_constant=pytest.fail)
        return loaded

    return again


def bits(value):
    if isinstance(value, fg.Stages | list | tuple):
        return [bits(item) for item in value]
    return None if value is None else (value.shape, value.dtype, value.tobytes())


def assert_same_run(first, second, inputs=None, **options):
    a, b = (fg.Stream(graph, engine="tokens").feed(inputs, **options) for graph in (first, second))
    assert {name: bits(a[name]) for name in a} == {name: bits(b[name]) for name in b}


def built(level):
    """Every architecture, with signals for it. Those without levels count as rotor level."""
    rng, a = np.random.default_rng(1), architectures
    normal = rng.standard_normal
    T = random_matrix(rng, "causal", [2, 1, 2], [1, 2, 1], states=[0, 2, 1, 0])
    u = {"u": [normal(n) for n in T.input_dims]}
    model = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0.1, R=1, P0="diffuse", B=[0, 1])
    proper = fg.GaussianModel(A=0.9, C=1, Q=1, R=1, P0=1)
    ragged = fg.GaussianModel(A=1, C=[[[1]], [[1], [2]]], Q=1, R=0.0, P0=1)
    y, x, filter_ = {"y": normal(6)}, {"u": normal(6)}, scipy.signal.butter(3, 0.2)
    rows = {"x": normal((6, 2)), "d": normal(6)}
    with_levels = [
        (a.fixed_lag_smoother(proper, 2, level=level), y),
        (a.gentleman_kung(2, extra=1, level=level), {"row": normal((4, 3))}),
        (a.inner_adjoint(T, level=level), {"y": [normal(p) for p in T.output_dims[::-1]]}),
        (a.inner_outer(T, level=level), {}),
        (a.outer_inner(T, level=level), {}),
        (a.inverse_rls(2, 0.9, level=level), rows),
        (a.rls(2, 0.9, level=level), rows),
        (a.kalman(model, level=level), {**y, **x}),
        (a.kalman(ragged, level=level), {"y": [[1], [1, 2]]}),
        (a.norm_filter(level=level), {"x": normal(5)}),
        (a.one_pass_inverse(2, level=level), {"matrix": normal((2, 2, 2))}),
        (a.three_rotor_step(level=level), {"pre": normal((2, 3, 2))}),
    ]
    if level == "block":
        return with_levels
    return [
        *with_levels,
        (a.back_substitution(2), None),
        (a.direct_form(*filter_), x),
        (fg.transpose(a.direct_form(*filter_)), None),
        (a.echelon(2), None),
        (a.factor_chains(*fg.inner_outer(T)[::-1]), None),
        (a.fft(4), None),
        (a.lattice(*filter_), x),
        (fg.transpose(a.lattice(*filter_)), None),
        (a.plant(fg.GaussianModel(A=0.9, B=1, C=1, Q=1, R=1, P0=1)), x),
        (a.sos_cascade(scipy.signal.butter(4, 0.2, output="sos")), x),
        (a.state_space(T.A, T.B, T.C, T.D), u),
        (T.to_graph(unrolled=True), None),
        ((T + random_matrix(rng, "anticausal", [2, 1, 2], [1, 2, 1])).to_graph(), None),
    ]


def geometry(graph):
    members = [
        (
            placed.name,
            member_of(placed).is_named,
            isinstance(placed.node, fg.Graph) and geometry(placed.node),
        )
        for placed in graph.nodes.values()
    ]
    return (
        graph.geometry.places,
        graph.geometry.without_wires,
        graph.geometry.turns,
        graph.geometry.phrases,
        members,
    )


@pytest.mark.slow
def test_every_architecture_comes_back(again, level):
    for graph, inputs in built(level):
        loaded = again(graph)
        assert geometry(loaded) == geometry(graph)
        if inputs is not None:
            assert_same_run(graph, loaded, inputs)


def test_every_node_of_the_library_and_the_architectures_has_a_name():
    found = pkgutil.walk_packages(fg.architectures.__path__, "flowgraph.architectures.")
    modules = [importlib.import_module(each.name) for each in found]
    kinds = [getattr(nodes, name) for name in nodes.__all__] + [
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, FunctionNode)
        or (isinstance(kind, type) and issubclass(kind, fg.Node) and kind is not fg.Node)
        if kind not in (Check, Triangularization)  # only their subclasses are placed
    ]
    assert [kind for kind in kinds if kind not in BUILT_IN.values()] == []


@pytest.mark.parametrize("seed", range(8))
def test_random_graphs_run_alike(again, seed):
    graph, signals = random_graph(seed)
    signals = {name: signal[:24] for name, signal in signals.items()}
    assert_same_run(graph, again(graph, [Alternator, squash]), signals)


@pytest.mark.parametrize(
    "value",
    [
        *ODD,
        PAYLOAD[0],
        ODD,
        PAYLOAD,
        ODD.view(complex),
        np.complex128(complex(-0.0, np.nan)),
        np.zeros((0, 3)),
        np.zeros((2, 0), complex),
        np.linspace(0, 1, 200).reshape(10, 20).T,
        fg.Stages([ODD, [], [[1j]], -0.0]),
        fg.Stages([]),
    ],
)
def test_numbers_come_back_bit_for_bit(again, value):
    graph = fg.Graph()
    tokens = value if isinstance(value, fg.Stages) else [value]
    graph.output("y", graph.add(nodes.Constant(value), name="c").out, initial=tokens)
    loaded = again(graph)
    assert bits(loaded.nodes["c"].node.coefficients["value"]) == bits(value)
    assert bits(loaded.edges[0].initial) == bits(tokens)


def test_large_and_repeated_arrays_are_compact(tmp_path, rng):
    path = fg.save(wrap(nodes.Gain(rng.standard_normal((100, 100)))), tmp_path / "g.json")
    assert path.stat().st_size < 11 * 100 * 100
    fg.save(fg.Realization(0.5, 1, 1, 0, stages=10**6), path)
    assert path.stat().st_size < 1000
    assert fg.load(path).stages == 10**6


@pytest.mark.parametrize("kind", ["causal", "anticausal", "mixed"])
def test_matrices(again, rng, kind):
    matrix = random_matrix(rng, kind, is_complex=True)
    assert bits(dense_of(again(matrix))) == bits(dense_of(matrix))


def test_systems_and_models(again):
    system = again(fg.Realization(0.5, 1, -0.0, 0, dt=0.1))
    assert (system.dt, system.stages, np.signbit(system.C[0, 0])) == (0.1, None, True)
    assert again(fg.Realization([], [], [], [])).stages == 0
    negated = -1 * fg.Quasiseparable.from_dense(np.ones((2, 2)) - np.eye(2))
    assert bits(again(negated).causal.D) == bits(negated.causal.D)
    assert again(fg.ContinuousSystem([[0, 1], [-2, -3]], [0, 1])).A[1, 1] == -3
    model = fg.GaussianModel(A=1, C=1, Q=fg.Stages([1, 2]), R=3, P0="diffuse", x0=4, D=5, G=6)
    assert {k: bits(x) for k, x in vars(again(model)).items()} == {
        k: bits(x) for k, x in vars(model).items()
    }


def test_what_is_shared_stays_shared_and_the_graph_can_grow(again):
    graph, inner = fg.Graph("größe \ud800"), smoother()
    graph.output("y", graph.add(inner, graph.add(inner, graph.input("u")).y).y)
    loaded = again(graph)
    first, second = loaded.nodes.values()
    assert first.node is second.node
    assert loaded.name == graph.name
    assert loaded.add(first.node, second.y).name == "smoother_3"


def test_noise_keeps_the_seed_that_it_drew(again):
    graph = wrap(nodes.Noise([1, 2], shape=2, complex=True))
    assert_same_run(graph, again(graph), steps=5)


def test_later_changes_to_arguments_and_attributes(again):
    weights, route = np.array([1.0, 2.0]), [0, 0, 1]
    gain, scale, split = nodes.Gain(weights), Scale(weights, twice=True), nodes.Split(route=route)
    weights[0], route[0] = 9, 1
    gain.latency, gain.interval, scale.offset = {"multiply": 3}, 2, 0.5
    assert_same_run(wrap(split), again(wrap(split)), {"inp": [1, 2, 3]})
    node = again(wrap(gain)).nodes["it"].node
    assert (node.latency, node.interval, node.coefficients["gain"][0]) == ({"multiply": 3}, 2, 1)
    assert fg.run(again(wrap(scale), [Scale]), {"x": [1]})["out"].tolist() == [[2.5, 4.5]]


def test_a_constructor_that_draws_numbers(again):
    class Drawn(Scale):
        def __init__(self):
            super().__init__(np.random.default_rng().normal(size=3))

    graph = wrap(Drawn())
    assert_same_run(graph, again(graph, [Drawn]), {"x": [1]})


def test_a_constructor_may_make_what_no_file_can_hold(again):
    class Rich(Scale):
        def __init__(self, weights):
            super().__init__(weights)
            self.table, self.hook = pd.Series([weights, "text"]), lambda x: x * weights

    assert again(wrap(Rich(2.0)), [Rich]).nodes["it"].node.hook(3) == 6


def test_users_types_are_passed_in(again, tmp_path):
    assert again(wrap(total), [total]).nodes["it"].node is total
    started = again(wrap(fg.node(total.only.body, state=5.0)), [total])
    assert fg.run(started, {"x": [1]})["out"].tolist() == [6]
    path = fg.save(wrap(Scale(2)), tmp_path / "g.json")
    with pytest.raises(fg.DataError, match=r"node 'it'.*nodes=\[Scale\]"):
        fg.load(path)
    renamed = type("Renamed", (Scale,), {})
    assert type(fg.load(path, nodes={"Scale": renamed}).nodes["it"].node) is renamed
    with pytest.raises(fg.DataError, match="not instances"):
        fg.load(path, nodes=[Scale(2)])


def test_a_users_class_may_have_the_name_of_a_built_in_one(again):
    mine = type("Gain", (Scale,), {})
    graph = fg.Graph()
    graph.output("y", 3 * graph.add(mine(2), graph.input("u")).out)
    assert fg.run(again(graph, [mine]), {"u": [1]})["y"].tolist() == [6]


def unsaveable():
    def adder(k):
        def add(x):
            return x + k

        return fg.node(add)

    twins, hooked, turned = fg.Graph(), Scale(1), nodes.Rotor()
    twins.add(adder(1), twins.add(adder(2), twins.input("u")).out, name="it")
    hooked.hook, turned.angle = len, "edge"
    return [
        (wrap(fg.node(lambda x: x)), "lambda"),
        (wrap(Scale(1, twice=type("Odd", (int,), {})())), "is a Odd"),
        (wrap(hooked), "'hook'"),
        (wrap(turned), "'angle' is set outside"),
        (twins, "also called 'add'"),
    ]


@pytest.mark.parametrize(("graph", "message"), unsaveable())
def test_what_cannot_be_saved_is_named_and_the_old_file_stays(tmp_path, graph, message):
    (path := tmp_path / "g.json").write_text("old")
    with pytest.raises(fg.DataError, match=rf"node 'it' .*\.py:\d+.*{message}"):
        fg.save(graph, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "g.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        fg.save(smoother(), path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.save(smoother(), "g.txt"), r"\.json or \.xml or \.pnml"),
        (lambda: fg.save(fg.Realization(1, 1, 1, 1), "g.xml"), r"with \.json\."),
        (lambda: fg.save([1], "g.json"), "given a list, and takes a Graph"),
        (lambda: fg.save("g.json", smoother()), r"fg\.save\(subject, path\)"),
        (lambda: fg.save(smoother(), "g.json", latency=2), r"are for \.xml"),
        (lambda: fg.load("g.pnml"), "only written"),
        (lambda: fg.load("g.pickle"), r"Give a \.json"),
    ],
)
def test_a_wrong_suffix_or_subject(call, message):
    with pytest.raises(fg.DataError, match=message):
        call()


def test_the_samples_of_version_1():
    graph = fg.load(SAMPLES / "graph.json", nodes=[Scale, total])
    u = np.array([1.0, 2, 3, 4])
    twice = scipy.signal.lfilter([0.01], [1, -1.8, 0.81], u)
    result = fg.run(graph, {"u": u})
    assert_close(result["y"], np.outer(np.cumsum([7, *twice[:3]]), [2, 4j]))
    assert graph.geometry.places == {("u",): (0, 0), "first": (1, 0.5)}
    assert_close(fg.load(SAMPLES / "realization.json").to_dense(), [[1, 0], [6j, 4]])
    assert fg.load(SAMPLES / "realization.json").dt == 0.25
    assert_close(fg.load(SAMPLES / "quasiseparable.json").to_dense(), [[1, 2], [3, 4]])
    assert fg.load(SAMPLES / "continuous.json").A.tolist() == [[0, 1], [-2, -3]]
    mean = fg.kalman_filter(fg.load(SAMPLES / "model.json"), [2, 4, 9]).filtered
    assert_close(np.ravel(mean), [2, 3, 5])
    assert_close(fg.load(SAMPLES / "stream.json").feed({"x": [12]})["norm"], [13])
    simulation = fg.load(SAMPLES / "simulation.json")
    simulation.run()
    assert_close(simulation.outputs["y"], [0.1, 0.29, 0.561])


def test_the_sample_with_every_built_in_type():
    """A renamed type or argument fails here."""
    graph = fg.load(SAMPLES / "types.json")
    assert len(graph.nodes) == 71
    for name, placed in graph.nodes.items():
        assert BUILT_IN[name] in (placed.node, type(placed.node))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_that_an_editor_saved_again(tmp_path, encoding):
    text = json.dumps(json.loads((SAMPLES / "stream.json").read_text()), indent=4, sort_keys=True)
    (tmp_path / "S.JSON").write_text(text, encoding, newline="\r\n")
    assert_close(fg.load(tmp_path / "S.JSON").feed({"x": [12]})["norm"], [13])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "version 2 .* Upgrade"),
        ('"version": 1', '"version": true', "its version"),
        ('"version": 1', '"version": 1, "version": 1', "twice"),
        ('"version": 1,', '"version": 1', "not valid JSON.*line 4"),
        ('"flowgraph"', '"other"', "that fg.save wrote"),
        ('"type": "Delay"', '"type": "os.system"', "no node type 'os.system'"),
        ('"type": "Delay"', '"custom": "os.system"', "Pass it in"),
        ('"type": "Delay"', '"type": "Delay", "set": {"emit": 1}', "'emit' is set outside"),
        ('"latency"', '"__class__"', "is set outside"),
        ('"latency"', '"functions"', "is set outside"),
        ('"initial": 0.0', '"initial": NaN', "NaN is not JSON"),
        ('"initial": 0.0', '"first": 0.0', "Delay does not take"),
        ('"capacity"', '"capacty"', "Did you mean 'capacity'"),
        ('"graph": 0', '"graph": 1', "its graph is 1"),
    ],
)
def test_a_faulty_file(tmp_path, old, new, message):
    (tmp_path / "g.json").write_text((SAMPLES / "graph.json").read_text().replace(old, new))
    with pytest.raises(fg.DataError, match=rf"cannot load .*g\.json: .*{message}"):
        fg.load(tmp_path / "g.json", nodes=[Scale, total])


def document(definitions, *graphs):
    graphs = graphs or [[{"definition": k} for k in range(len(definitions))]]
    tables = [
        {"name": "g", "inputs": [], "outputs": [], "edges": []}
        | {"nodes": [{"name": f"n{k}", **member} for k, member in enumerate(members)]}
        for members in graphs
    ]
    head = {"format": "flowgraph", "version": 1, "kind": "graph"}
    return json.dumps(head | {"definitions": definitions, "graphs": tables})


def one(kind, copies=1, **arguments):
    return document([{"type": kind, "arguments": arguments}] * copies)


def greedy_files():
    huge, square = 10**9, {"array": [0] * 10_000, "shape": [100, 100]}
    tokens = json.dumps({"initial": [{"array": [], "shape": [10**8, 0]}]})[1:-1]
    model = json.loads((SAMPLES / "model.json").read_text())
    return [
        (one("Sum", terms=huge), "ports"),
        (one("Split", ways=huge), "ports"),
        (one("Split", route={"range": [0, huge, 1]}), "tokens"),
        (one("Unstack", count=huge), "tokens"),
        (one("array.triangle", rows=10**5, columns=10**5), "ports"),
        (one("rls.forget", n=[10**5, 10**5], forgetting=1, least=0), "ports"),
        (one("Upsample", factor=huge), "tokens"),
        (one("Rotor", 1000, trace="v*9999999"), "steps"),
        (one("Noise", shape=[10**5, 10**5], seed=1), "entries"),
        (one("Constant", value={"array": [1], "shape": [huge, huge]}), "has 1 entries"),
        (one("Constant", value={"array": [], "shape": [0, huge]}), "entries"),
        (one("Constant", value={"stages": [{"repeat": square, "count": huge}]}), "stages"),
        (one("Constant", value={"stages": [{"repeat": square, "count": 1000}] * 30}), "repetition"),
        (document([], [], *([{"graph": k}] * 2 for k in range(60))), "nodes"),
        (document([], [], *([{"graph": k}] for k in range(201))), "nested graphs"),
        ((SAMPLES / "stream.json").read_text().replace('"to":', f'{tokens}, "to":', 1), "tokens"),
        (json.dumps(model | {"C": {"array": [], "shape": [10**7, 0]}, "R": 1}), "2 axes"),
        ("[" * 10**6, "nesting"),
    ]


CAPPED = """
import resource, sys, flowgraph as fg
load = fg.load
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
for path in sys.argv[1:]:
    try:
        print("loaded", load(path))
    except fg.DataError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.slow
def test_small_files_that_ask_for_much_are_refused_under_a_cap(tmp_path):
    cases = [*greedy_files(), ("", "larger than 500 MB")]
    paths = [tmp_path / f"{k}.json" for k in range(len(cases))]
    for path, (text, _) in zip(paths, cases, strict=True):
        path.write_text(text)
    with paths[-1].open("wb") as sparse:
        sparse.truncate(500_000_001)
    command = [sys.executable, "-c", CAPPED, *paths]
    lines = subprocess.run(command, capture_output=True, text=True, check=True, timeout=90).stdout
    for line, (_, word) in zip(lines.splitlines(), cases, strict=True):
        assert word in line.rpartition(".json")[2]
        assert not line.startswith("loaded")


def test_a_limit_holds_for_the_file_as_a_whole(tmp_path, monkeypatch):
    monkeypatch.setitem(MOST, "ports on wide nodes", 100)
    (path := tmp_path / "g.json").write_text(one("Sum", 2, terms=60))
    assert len(fg.load(path).nodes) == 2
    path.write_text(one("Sum", 3, terms=60))
    with pytest.raises(fg.DataError, match="over 100 ports"):
        fg.load(path)


def test_sdf3_with_too_many_rates(tmp_path):
    ports = "".join(f'<port name="p{k}" type="in" rate="1000*1"/>' for k in range(2001))
    (path := tmp_path / "g.xml").write_text(
        f'<sdf3><applicationGraph><csdf><actor name="a">{ports}</actor></csdf></applicationGraph></sdf3>'
    )
    with pytest.raises(fg.DataError, match="over 2,000,000 rates"):
        fg.load(path)


@pytest.mark.slow
def test_the_deepest_nesting_and_a_long_chain(again, tmp_path):
    graph = fg.Graph()
    wire = graph.input("u")
    for _ in range(1100):
        wire = -wire
    graph.output("y", wire)
    for _ in range(200):
        inner, graph = graph, fg.Graph()
        graph.output("y", graph.add(inner, graph.input("u")).y)
    assert fg.run(again(graph), {"u": [3]})["y"].tolist() == [3]
    (deeper := fg.Graph()).add(graph)
    with pytest.raises(fg.DataError, match="200 levels"):
        fg.save(deeper, tmp_path / "g.json")


def test_all_the_missing_node_types_are_named_at_once():
    with pytest.raises(fg.DataError, match=r"'total', 'Scale' .*nodes=\[total, Scale\]"):
        fg.load(SAMPLES / "graph.json")
