"""First results, growth with size, and memory. Each measurement has a process of its own."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from workloads import signals

import flowgraph as fg

rng = np.random.default_rng(0)


def seconds(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak():
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"


def imports():
    ours, numpy = (
        seconds(lambda m=m: subprocess.run([sys.executable, "-c", f"import {m}"]), 5)
        for m in ("flowgraph", "numpy")
    )
    return f"`import flowgraph` against `import numpy` | {ours / numpy:.2f} times"


def first_filter(n, m):
    A, C, y = (
        rng.standard_normal((n, n)) / n,
        rng.standard_normal((m, n)),
        rng.standard_normal((1000, m)),
    )
    model, kalman_filter = fg.GaussianModel(A=A, C=C, Q=1, R=1, P0=1), fg.kalman_filter
    return f"First {n}x{m} filter, 1,000 samples | {seconds(lambda: kalman_filter(model, y, engine='native')):.2f} s"


def first_array():
    rows, build, run = rng.standard_normal((1000, 32)), fg.architectures.gentleman_kung, fg.run
    return f"First rotor array of 32 columns, 1,000 rows | {seconds(lambda: run(build(32), {'row': rows})):.2f} s"


def first_result(title, draw, shape):
    """From an empty graph to its first result, with the engine left to choose."""
    u, run = rng.standard_normal(shape), fg.run
    return f"First {title} | {seconds(lambda: run(signals.graph_of(draw), {'u': u})):.2f} s"


def first_comb(draw, how, length):
    title = f"comb of {length:,} {how}, 48,000 samples"
    return first_result(title, lambda u: draw(length, u), 48_000)


def first_fir(form, taps=1024):
    b, title = rng.standard_normal(taps), f"{taps:,} taps, {form}, 48,000 samples"
    return first_result(title, lambda u: signals.FIR_FORMS[form](b, u), 48_000)


def first_cascade():
    sos, title = [[0.5, 0.1, 0.2, 1, -0.3, 0.1]] * 300, "cascade of 300 biquads, 48,000 samples"
    return first_result(title, lambda u: fg.architectures.sos_cascade(sos)(u), 48_000)


def first_fft(draw, how):
    return first_result(f"1,024-point FFT {how}, 2,000 frames", draw, (2000, 1024))


def butterflies(butterfly, u):
    """A 1,024-point FFT by decimation in time, of which each butterfly is drawn by a function."""

    def spectrum(wires):
        if len(wires) == 1:
            return wires
        turns = np.exp(-2j * np.pi * np.arange(len(wires) // 2) / len(wires))
        pairs = list(map(butterfly, spectrum(wires[::2]), spectrum(wires[1::2]), turns))
        return [upper for upper, _ in pairs] + [lower for _, lower in pairs]

    return fg.nodes.Stack(1024)(*spectrum(list(fg.nodes.Unstack(1024)(u))))


def connected_butterfly(a, b, turn):
    graph = a.graph
    gain, sums = graph.add(fg.nodes.Gain(turn)), [graph.add(fg.nodes.Sum(x)) for x in ("++", "+-")]
    graph.connect(b, gain.inp)
    for total in sums:
        graph.connect(a, total.in0)
        graph.connect(gain.out, total.in1)
    return [total.out for total in sums]


def own_butterfly(a, b, turn):
    def butterfly(a, b):
        turned = turn * b
        return a + turned, a - turned

    return list(fg.node(butterfly, writes=("upper", "lower"))(a, b))


def nile_again():
    from flowgraph.data import nile

    model, y = fg.GaussianModel(A=1, C=1, Q=1469.1, R=15099, P0=1e7), nile()[1]
    fg.kalman_filter(model, y)
    return f"The Nile filter, called again | {seconds(lambda: fg.kalman_filter(model, y), 20) * 1e3:.2f} ms"


def smoothers(count):
    graph = fg.Graph()
    wire = graph.input("u")
    for _ in range(count):
        wire = graph.add(fg.architectures.direct_form([0.5], [1, -0.5]), wire).y
    graph.output("y", wire)
    return graph


def more_samples():
    graph = smoothers(8)
    _, small, large = (
        seconds(lambda u=u: fg.run(graph, {"u": u}), 3)
        for u in map(rng.standard_normal, (10**6, 4 * 10**6, 4 * 10**7))
    )
    return f"Ten times the samples, 4M to 40M | {large / small:.1f} times"


def more_nodes():
    u = rng.standard_normal(20_000)
    _, small, large = (seconds(lambda n=n: fg.run(smoothers(n), {"u": u})) for n in (2, 50, 500))
    return f"Ten times the nodes, 200 to 2,000, built, compiled and run | {large / small:.1f} times"


def long_stream():
    stream, block, peaks = fg.Stream(smoothers(8)), rng.standard_normal(100_000), []
    for count in (10, 990):
        for _ in range(count):
            stream.feed({"u": block})
        peaks.append(peak())
    return f"Peak memory of a stream after 1e6 and 1e8 samples | {' and '.join(peaks)}"


def least_squares():
    def solve(rows):
        def part(diagonal, causal):
            A, B, C = (
                fg.Stages(rng.uniform(-0.5, 0.5, (rows, *s))) for s in [(2, 2), (2, 1), (1, 2)]
            )
            return fg.Realization(A, B, C, diagonal, causal=causal)

        matrix, b, found = (
            fg.Quasiseparable(part(3.0, True), part(0.0, False)),
            rng.standard_normal(rows),
            [],
        )
        spent = seconds(lambda: found.append(fg.lstsq(matrix, b)))
        return spent, np.linalg.norm(matrix @ found[0] - b) / np.linalg.norm(b)

    _, (small, _), (large, residual) = map(solve, (10**5, 10**5, 10**6))
    return f"`lstsq` with two states each way, 1e5 to 1e6 rows | {large / small:.1f} times; {peak()}; residual {residual:.0e}"


def long_chain():
    def whole_life(count, path):
        graph = fg.Graph()
        wire = graph.input("u")
        for _ in range(count):
            wire = -1 * wire
        graph.output("y", wire)
        assert fg.run(fg.load(fg.save(graph, path)), {"u": [2]})["y"] == [2]

    with tempfile.TemporaryDirectory() as folder:
        whole_life(2, f"{folder}/chain.json")
        short, long = (
            seconds(lambda n=n: whole_life(n, f"{folder}/chain.json")) for n in (10_000, 100_000)
        )
    return f"A chain of 10,000 and of 100,000 nodes, built, saved, loaded and run | {short:.1f} s and {long:.0f} s"


def dependent_arithmetic():
    """The least time for a period in which each step waits for the one before."""

    def chain(step, length):
        def body(state, x):
            for _ in range(length):
                state = step(state, x)
            return state, state

        graph = fg.Graph()
        graph.add(fg.node(body, state=1.0), graph.input("u"))
        u = np.full(2_000_000, 0.5)
        return seconds(lambda: fg.run(graph, {"u": u}), 5) / len(u) / length * 1e9

    section = chain(lambda z, x: (z + x) * 0.3 + x, 16)
    column = chain(lambda z, x: x / np.sqrt(z * z + x) * x + z * x, 8)
    return (
        f"Latency of add, multiply, add; of one plane rotation | {section:.1f} ns; {column:.0f} ns"
    )


MEASUREMENTS = [
    imports,
    lambda: first_filter(4, 2),
    lambda: first_filter(32, 8),
    first_array,
    lambda: first_comb(signals.comb_with_delay, "in a Delay", 2000),
    lambda: first_comb(signals.comb_with_delay, "in a Delay", 1_000_000),
    lambda: first_comb(signals.comb_with_tokens, "initial tokens", 2000),
    lambda: first_comb(signals.comb_with_tokens, "initial tokens", 1_000_000),
    lambda: first_fir("direct"),
    lambda: first_fir("transposed"),
    lambda: first_fir("direct", 4096),
    first_cascade,
    lambda: first_fft(np.fft.fft, "on a wire"),
    lambda: first_fft(lambda u: fg.architectures.fft(1024)(u), "as 14,000 nodes"),
    lambda: first_fft(partial(butterflies, connected_butterfly), "by add and connect"),
    lambda: first_fft(partial(butterflies, own_butterfly), "as 5,120 nodes of the user's"),
    nile_again,
    more_samples,
    more_nodes,
    long_stream,
    least_squares,
    long_chain,
    dependent_arithmetic,
]

if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(f"| {MEASUREMENTS[int(sys.argv[1])]()} |")
    else:
        print("| Measurement | Result |\n|---|---|", flush=True)
        for k in range(len(MEASUREMENTS)):
            subprocess.run([sys.executable, __file__, str(k)], check=True)
