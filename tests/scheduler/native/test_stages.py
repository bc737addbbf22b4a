"""Lines, stages along time and tasks give the token engine's bits, however a signal is cut."""

import functools
import operator

import numpy as np
import pytest
import scipy.signal
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.scheduler.native.lowering import jit
from flowgraph.scheduler.native.lowering.lower import lower
from flowgraph.scheduler.native.passes.sorting import with_sorts
from flowgraph.scheduler.native.passes.stages import LONGEST_BLOCK, schedule


class Drawer:
    """Draws random sections of a signal path, for samples of one shape and type."""

    def __init__(self, seed):
        self.rng, self.graph = np.random.default_rng(seed), fg.Graph(f"signal path {seed}")
        self.shape, self.is_complex = (2,) if seed % 5 == 4 else (), seed % 3 == 2
        self.parameters = []

    def samples(self, *count):
        return normal(self.rng, (*count, *self.shape), self.is_complex)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def gain(self, wire):
        value = self.rng.uniform(-0.3, 0.3)
        if self.rng.random() < 0.1:
            self.parameters.append(f"p{len(self.parameters)}")
            return self.graph.parameter(self.parameters[-1], value) * wire
        return value * wire

    def late(self, wire, length=1):
        if self.rng.random() < 0.7:
            return nodes.Delay(fg.Stages(self.samples(length)), length=length)(wire)
        passing = self.graph.add(nodes.Gain(1.0))
        self.graph.connect(wire, passing.inp, initial=self.samples(length))
        return passing.out

    def taps(self, wire):
        count = int(self.rng.integers(13, 22))
        if self.rng.random() < 0.3:  # a line for each tap, some of which start alike
            starts = self.samples(2)
            return [wire.delay(k, initial=starts[int(k % 5 == 0)]) for k in range(1, count)]
        taps = [wire]
        for _ in range(count):
            taps.append(self.late(taps[-1], self.pick(1, 1, 1, 1, 1, 1, 1, 3)))
        return taps

    def direct(self, wire):
        return functools.reduce(
            self.pick(operator.add, operator.sub), map(self.gain, self.taps(wire))
        )

    def tree(self, wire):
        terms = list(map(self.gain, self.taps(wire)))
        while len(terms) > 1:
            terms = [*terms[3:], nodes.Sum("+-+"[: len(terms)])(*terms[:3])]
        return terms[0]

    def transposed(self, wire):
        total = self.gain(wire)
        for _ in range(self.rng.integers(9, 20)):
            total = self.gain(wire) + self.late(total)
        return total

    def lattice(self, wire):
        forward = backward = wire
        for _ in range(6):
            late = self.late(backward)
            forward, backward = forward + self.gain(late), late + self.gain(forward)
        return forward

    def window(self, wire):
        size = self.pick(5, 9, 30)
        old = self.graph.state(self.samples(size))
        old.next = np.concatenate(self.pick([old[1:], wire[None]], [wire[None], old[:-1]]))
        seen = self.pick(old, old.next)
        if self.is_complex:
            return np.cumsum(seen, axis=0)[-1] / size
        return self.pick(np.median, np.max)(seen, axis=0) - np.sort(seen, axis=0)[1]

    def loop(self, wire):
        """Feedback through a delay that is shorter than a block or longer, and perhaps a filter."""
        length = self.pick(1, 2, 40, LONGEST_BLOCK - 1, LONGEST_BLOCK, LONGEST_BLOCK + 3)
        back = self.graph.state(fg.Stages(self.samples(length)), length=length)
        back.next = wire + self.gain(self.pick(self.direct, self.transposed, self.gain)(back))
        return back.next

    def decimated(self, wire):
        filtered = self.pick(self.direct, self.transposed)(wire)
        return nodes.Upsample(2, hold=True)(nodes.Downsample(2, phase=self.pick(0, 1))(filtered))

    def path(self, *, checked=False):
        wire = self.graph.input("u")
        sections = [self.direct, self.tree, self.transposed, self.lattice, self.window]
        wire = self.pick(*sections)(self.pick(self.loop, self.gain)(wire))
        self.graph.output("middle", wire)
        if checked:
            wire = wire + doubled_whole(self.graph.input("v"), wire)
        self.graph.output("y", self.pick(self.loop, self.decimated, *sections)(wire))
        return self.graph


@fg.node
def doubled_whole(v, x):
    """A whole number beyond 2**53 fails a check, and leaves its period to the token engine."""
    return np.minimum((v + abs(x)).astype(int) * 2, 4)


@pytest.fixture
def programs(monkeypatch):
    """The programs that are compiled during a test."""
    seen, compile_program = [], jit.compile_program
    monkeypatch.setattr(
        jit, "compile_program", lambda x, lanes: seen.append(x) or compile_program(x, lanes)
    )
    return seen


def runs_along_time(program):
    return any(stage.is_along_time for stage in schedule(with_sorts(program)).stages)


def assert_same(found, expected):
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(15))
def test_a_stream_may_be_cut_saved_and_retuned_anywhere(seed, tmp_path):
    drawer = Drawer(seed)
    graph = drawer.path()
    reference, stream = (fg.Stream(graph, engine=engine) for engine in ("tokens", "native"))
    for count in (2 * drawer.rng.integers(1, 20), 1, 3, LONGEST_BLOCK + 30, 7, 9):
        block = {"u": drawer.samples(count)}
        parameters = {name: drawer.rng.uniform(-0.3, 0.3) for name in drawer.parameters}
        found = stream.feed(block, parameters=parameters)
        assert_same(found, reference.feed(block, parameters=parameters))
        if count == 7:
            stream = fg.load(fg.save(stream, tmp_path / "stream.json"))
    assert found.engine == "native"


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20, 27))
def test_a_check_may_fail_anywhere_in_a_block(seed):
    drawer = Drawer(seed)
    graph, count = drawer.path(checked=True), LONGEST_BLOCK + 44
    signals = {"u": drawer.samples(count), "v": np.zeros((count, *drawer.shape))}
    signals["v"][[9, 10, drawer.rng.integers(20, 200), count - 3]] = 2.0**60
    found = fg.run(graph, signals, engine="native")
    assert_same(found, fg.run(graph, signals, engine="tokens"))
    compiled, periods = (int(word) for word in found.reason.split()[:3:2])
    assert 3 <= periods - compiled <= 4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30, 36))
def test_the_runs_of_a_batch_stay_apart(seed):
    drawer = Drawer(seed)
    runs = (5, 9)[seed % 2]
    graph, signals = drawer.path(), drawer.samples(runs, 2 * LONGEST_BLOCK + 6)
    values = {name: drawer.rng.uniform(-0.3, 0.3, runs) for name in drawer.parameters}
    found = fg.run(graph, {"u": signals}, batch=True, engine="native", parameters=values)
    for k in (0, 3, runs - 1):
        own = {name: x[k] for name, x in values.items()}
        alone = fg.run(graph, {"u": signals[k]}, engine="native", parameters=own)
        assert_same({name: x[k] for name, x in found.items()}, alone)


@pytest.mark.parametrize("section", ["direct", "tree", "transposed", "lattice", "window"])
def test_filters_run_along_time_and_pass_on_what_is_not_finite(section, programs):
    drawer = Drawer(1)
    drawer.graph.output("y", getattr(drawer, section)(drawer.graph.input("u")))
    u = drawer.samples(200)
    u[[3, 60, 61, 120]], u[150:] = [np.nan, np.inf, -np.inf, 1e308], -0.0
    found, expected = (fg.run(drawer.graph, {"u": u}, engine=e)["y"] for e in ("native", "tokens"))
    assert runs_along_time(programs[0])
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(np.signbit(found[-5:]), np.signbit(expected[-5:]))


@pytest.mark.slow
@pytest.mark.parametrize("transposed", [False, True])
def test_the_code_of_a_filter_does_not_grow_with_its_taps(transposed, programs, rng):
    u = rng.standard_normal(1500)
    for taps in map(rng.standard_normal, (40, 400)):
        graph = architectures.direct_form(taps, 1, transposed=transposed)
        assert_close(
            fg.run(graph, {"u": u}, engine="native")["y"], scipy.signal.lfilter(taps, 1, u)
        )
    few, many = (lower(program, 1, True).instructions for program in programs)
    assert many < 1.5 * few


@pytest.mark.slow
def test_butterflies_share_their_code(programs, rng):
    x = normal(rng, (21, 64), True)
    assert_close(fg.run(architectures.fft(64), {"x": x}, engine="native")["y"], np.fft.fft(x))
    assert lower(programs[0], 1, True).instructions < len(programs[0].steps) * 2


def test_a_window_times_a_matrix_is_a_bank_of_filters(programs, rng):
    graph, bank, u = fg.Graph(), rng.standard_normal((3, 50)), rng.standard_normal(700)
    old = graph.state(np.zeros(50))
    old.next = np.concatenate([graph.input("u")[None], old[:-1]])
    graph.output("y", bank @ old.next)
    found = fg.run(graph, {"u": u}, engine="native")["y"]
    assert runs_along_time(programs[0])
    assert_close(found.T, [scipy.signal.lfilter(taps, 1, u) for taps in bank])


def test_a_cascade_of_recursive_sections_stays_in_one_loop(programs):
    sections = scipy.signal.butter(24, 0.2, output="sos")
    fg.run(architectures.sos_cascade(sections), {"u": np.ones(3)}, engine="native")
    assert not runs_along_time(programs[0])


@pytest.mark.parametrize(("shape", "is_complex"), [((), False), ((2,), True), ((20,), False)])
def test_frames_are_moved_by_loops(shape, is_complex, programs, rng):
    for size in (40, 200):
        graph, u = fg.Graph(), normal(rng, (5, 1200, *shape), is_complex)[:, ::2]
        frames = nodes.Buffer(size)(graph.input("u"))
        graph.output("y", nodes.Unbuffer(size)(2 * frames[::-1]))
        expected = 2 * u.reshape(5, -1, size, *shape)[:, :, ::-1].reshape(u.shape)
        assert_close(fg.run(graph, {"u": u}, batch=True, engine="native")["y"], expected, 0)
    few, many = (lower(programs[k], 1, True).instructions for k in (0, -1))
    assert many < 1.5 * few


@pytest.mark.parametrize("step", [1, 2, -1])
def test_a_long_comb_runs_along_time_on_any_view_of_a_signal(step, programs, rng):
    graph, u = fg.Graph(), rng.standard_normal(3000)[::step]
    late, wire = graph.state(0.0, length=300), graph.input("u")
    late.next = wire + 0.5 * late
    for name, output in {
        "y": late.next,
        "late": late,
        **({"u itself": wire} if step == 2 else {}),
    }.items():
        graph.output(name, output)
    found = fg.run(graph, {"u": u}, engine="native")
    assert runs_along_time(programs[0])
    assert_close(found["y"], scipy.signal.lfilter([1], np.r_[1, np.zeros(299), -0.5], u))
    assert_close(found.get("u itself", u), u, 0)
    assert_close(found["late"][300:], found["y"][:-300], 0)


def test_a_refused_block_leaves_a_long_line_as_it_was(rng):
    graph, length = fg.Graph(), 2100
    late, u = graph.state(0.0, length=length), graph.input("u")
    late.next = fg.node(lambda x: np.arange(8.0)[x.astype(int)])(u) + 0.5 * late
    graph.output("y", late.next)
    stream, blocks = fg.Stream(graph, engine="native"), rng.integers(0, 8, (12, 700)).astype(float)
    found = []
    for block in blocks:
        found.append(stream.feed({"u": block[:-1]})["y"])
        with pytest.raises(fg.FlowgraphError, match="9"):
            stream.feed({"u": np.r_[block[::-1], 9]})
        found.append(stream.feed({"u": block[-1:]})["y"])
    expected = scipy.signal.lfilter([1], [1, -0.5], blocks.reshape(-1, length), axis=0)
    assert_close(np.concatenate(found), expected.ravel())


@pytest.mark.parametrize(("size", "taps", "mode"), [(50, 48, "valid"), (8, 7, "full")])
def test_a_window_may_be_convolved(size, taps, mode, rng):
    graph, u = fg.Graph(), {"u": rng.standard_normal(100)}
    old = graph.state(rng.standard_normal(size))
    old.next = np.concatenate([old[1:], graph.input("u")[None]])
    graph.output("y", np.convolve(old.next, rng.standard_normal(taps), mode))
    assert_close(*(fg.run(graph, u, engine=engine)["y"] for engine in ("native", "tokens")))


@pytest.mark.parametrize("length", [12, 31])
def test_a_moving_median_beside_the_sorted_window(length, rng):
    graph = fg.Graph()
    taps = [graph.input("u")]
    while len(taps) < length:
        taps.append(taps[-1].delay())
    graph.output("median", np.median(np.stack(taps)))
    graph.output("second", np.sort(np.stack(taps[1:]))[1])
    u = rng.integers(-9, 9, 600).astype(float)
    u[[100, 300, 310]] = np.nan, np.inf, -np.inf
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(u, (length - 1, 0)), length)
    found = fg.run(graph, {"u": u}, engine="native")
    np.testing.assert_array_equal(found["median"], np.median(windows, axis=1))
    np.testing.assert_array_equal(found["second"], np.sort(windows[:, :-1])[:, 1])


@pytest.mark.slow
def test_a_long_chain_of_sorts(rng):
    def least(pair):
        for _ in range(400):
            pair = np.sort(pair)
        return pair[0]

    graph, u = fg.Graph(), rng.standard_normal((20, 2))
    graph.output("y", fg.node(least)(graph.input("u")))
    np.testing.assert_array_equal(fg.run(graph, {"u": u}, engine="native")["y"], u.min(axis=1))
