"""Sources, the oscillator, curves and buffers, against numpy and scipy, also after a reload."""

import numpy as np
import pytest
import scipy.signal
from support import apply, assert_close, normal, wrap

import flowgraph as fg
from flowgraph import nodes

K = np.arange(40)


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (nodes.Count(), K),
        (nodes.Step(), K >= 0),
        (nodes.Step([2, 3j], at=5), np.outer(K >= 5, [2, 3j])),
        (nodes.Impulse(), K == 0),
        (nodes.Impulse(-2, at=3), -2 * (K == 3)),
        (nodes.Ramp(0.5, at=4), 0.5 * np.maximum(K - 4, 0)),
        (nodes.Sine(50, amplitude=2, phase=1, fs=800), 2 * np.sin(2 * np.pi * 50 * K / 800 + 1)),
        (nodes.Sine([0.1, 0.23]), np.sin(2 * np.pi * np.outer(K, [0.1, 0.23]))),
        (nodes.Chirp(1, 2, 4, fs=10), scipy.signal.chirp(K / 10, 1, 2, 4)),
    ],
)
def test_a_source(source, expected, engine, tmp_path):
    graph = fg.load(fg.save(wrap(source), tmp_path / "source.json"))
    stream = fg.Stream(graph, engine=engine)
    first = stream.feed(steps=15)
    rest = fg.load(fg.save(stream, tmp_path / "stream.json")).feed(steps=25)
    assert first.engine == rest.engine == engine
    assert_close(np.concatenate([first["out"], rest["out"]]), 1.0 * expected)


def test_a_source_is_no_part_of_a_linear_system():
    graph = fg.Graph()
    graph.output("y", graph.input("u") + nodes.Ramp())
    with pytest.raises(fg.GraphError, match="vary with time"):
        fg.poles(graph)


@pytest.mark.parametrize("wave", ["sine", "cosine", "complex", "phase"])
@pytest.mark.parametrize("shape", [(), (3,)])
def test_the_oscillator(wave, shape, engine, rng):
    f, start = normal(rng, (50, *shape)), rng.uniform(0, 6, shape)
    angle = start + 2 * np.pi * (np.cumsum(f, axis=0) - f) / 8
    waves = {"sine": np.sin(angle), "cosine": np.cos(angle), "complex": np.exp(1j * angle)}
    found = apply(nodes.Oscillator(wave, phase=start, fs=8), engine, frequency=f)["out"]
    assert_close(found, waves.get(wave, angle / (2 * np.pi) % 1))


def test_an_oscillator_closes_a_loop_by_itself(engine):
    graph = fg.Graph()
    oscillator = graph.add(nodes.Oscillator("phase"))
    graph.connect(0.5 * (graph.input("u") - oscillator.out), oscillator.frequency)
    graph.output("y", oscillator.out)
    assert_close(fg.run(graph, {"u": [0.8] * 3}, engine=engine)["y"], [0, 0.4, 0.6])


def test_the_quantizer(engine, rng):
    u = normal(rng, (30, 2), True)
    assert_close(apply(nodes.Quantizer(0.25), engine, inp=u)["out"], np.round(4 * u) / 4)
    one_bit = nodes.Quantizer(2, offset=1, low=-1, high=1)
    assert_close(apply(one_bit, engine, inp=3 * u.real)["out"], np.sign(u.real))


def test_a_lookup_table(engine, rng):
    table, x = normal(rng, 5), np.append(rng.uniform(-7, 12, 40), [0, 4, 5, -1e-20, np.nan])
    at = np.array([-3, -1, 0, 2.5, 8])

    def read(table=table, **options):
        return apply(nodes.Lookup(table, **options), engine, inp=x)["out"]

    assert_close(read(), np.interp(x, range(5), table))
    assert_close(read(at=at), np.interp(x, at, table))
    assert_close(read(wrap=True), np.interp(x, range(5), table, period=5))
    assert_close(read(np.outer(table, [1, 2j]))[:-1], np.outer(read(), [1, 2j])[:-1])
    held = read(wrap=True, interpolate=False)
    assert_close(held, [*table[np.floor(x[:-1]).astype(int) % 5], np.nan])


@pytest.mark.parametrize(("size", "overlap"), [(1, 0), (4, 0), (4, 1), (6, 4)])
@pytest.mark.parametrize("shape", [(), (2,)])
def test_frames_and_overlap_add(size, overlap, shape, engine, rng, tmp_path):
    hop = size - overlap
    u = normal(rng, (6 * hop, *shape))
    graph = fg.Graph()
    frames = nodes.Buffer(size, overlap=overlap)(graph.input("u"))
    graph.output("frames", frames)
    graph.output("y", nodes.Unbuffer(size, overlap=overlap)(frames))
    result = fg.run(fg.load(fg.save(graph, tmp_path / "g.json")), {"u": u}, engine=engine)
    padded = np.concatenate([np.zeros((overlap, *shape)), u])
    total = np.zeros_like(padded)
    for k in range(6):
        assert_close(result["frames"][k], padded[k * hop : k * hop + size])
        total[k * hop : k * hop + size] += result["frames"][k]
    assert_close(result["y"], total[: len(u)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nodes.Step(at=0.5), "whole number"),
        (lambda: nodes.Sine(np.nan), "finite"),
        (lambda: nodes.Sine(1, fs=0), "above zero"),
        (lambda: nodes.Sine([1, 2], phase=[0, 1, 2]), "one entry a channel"),
        (lambda: nodes.Oscillator("saw"), "Choose one of"),
        (lambda: apply(nodes.Oscillator(), "tokens", frequency=[[1, 2]] * 2), r"phase=np.zeros"),
        (lambda: nodes.Quantizer(low=1, high=0), "low at most high"),
        (lambda: nodes.Lookup([1, 2], at=[1, 1]), "positions that rise"),
        (lambda: nodes.Lookup(3), "list of values"),
        (lambda: nodes.Buffer(4, overlap=4), "below 4"),
        (lambda: apply(nodes.Unbuffer(4), "tokens", inp=[[1, 2]]), "frame of 4 samples"),
    ],
)
def test_wrong_settings_are_explained(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()
