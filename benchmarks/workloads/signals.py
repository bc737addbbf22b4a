"""Filters and linear systems, run on whole signals."""

import functools
import itertools
import operator
import sys

import numpy as np

import flowgraph as fg
from flowgraph import architectures, nodes
from workloads import faust
from workloads.inputs import rng, stable


def sections(shape):
    import scipy.signal

    sos, u = scipy.signal.butter(8, 0.1, output="sos"), rng.standard_normal(shape)
    graph = architectures.sos_cascade(sos)
    return (
        lambda: fg.run(graph, {"u": u}, batch=u.ndim == 2)["y"],
        lambda: scipy.signal.sosfilt(sos, u),
        u.size,
    )


def state_space(peer):
    import control
    import scipy.signal

    system = stable(8), *(rng.standard_normal(shape) for shape in [(8, 2), (2, 8), (2, 2)])
    u = rng.standard_normal((100_000, 2))
    peers = {
        "dlsim": lambda: scipy.signal.dlsim((*system, 1), u)[1],
        "control": lambda: control.forced_response(control.ss(*system, 1), U=u.T).outputs.T,
    }
    return lambda: fg.run(architectures.state_space(*system), {"u": u})["y"], peers[peer], len(u)


def rls():
    import padasip

    x = rng.standard_normal((50_000, 16))
    d = x @ rng.standard_normal(16) + 0.1 * rng.standard_normal(len(x))

    def peer():
        adaptive = padasip.filters.FilterRLS(16, mu=0.999, eps=0.1, w="zeros")
        adaptive.run(d, x)
        return adaptive.w

    graph = architectures.rls(16, 0.999, regularization=0.1)
    return lambda: fg.run(graph, {"x": x, "d": d})["weights"][-1], peer, len(x)


def chain_of_gains():
    import simpy

    u, graph = rng.standard_normal(5000), fg.Graph()
    wire = graph.input("u")
    for _ in range(20):
        wire = 1.01 * wire
    graph.output("y", wire)

    def peer():
        environment = simpy.Environment()
        stores = [simpy.Store(environment) for _ in range(21)]

        def gain(source, target):
            while True:
                target.put(1.01 * (yield source.get()))

        for source, target in itertools.pairwise(stores):
            environment.process(gain(source, target))
        for sample in u.tolist():
            stores[0].put(sample)
        environment.run()
        return np.array(stores[-1].items)

    return lambda: fg.run(graph, {"u": u}, engine="tokens")["y"], peer, 20 * len(u)


def graph_of(draw):
    """The graph whose output ``y`` is what ``draw`` makes of its input ``u``."""
    graph = fg.Graph()
    graph.output("y", draw(graph.input("u")))
    return graph


def running(graph, u):
    return lambda: fg.run(graph, {"u": u})["y"]


def tapped(u, count, initial=0.0):
    """A wire, and the outputs of a chain of unit delays behind it."""
    taps = [u]
    while len(taps) < count:
        taps.append(taps[-1].delay(initial=initial))
    return taps


def weighted_sum(gains, taps):
    return functools.reduce(operator.add, map(operator.mul, gains, taps))


def tree_of_sums(b, u):
    terms = list(map(operator.mul, b, tapped(u, len(b))))
    while len(terms) > 1:
        terms = list(map(operator.add, terms[::2], terms[1::2]))
    return terms[0]


FIR_FORMS = {
    "direct": lambda b, u: weighted_sum(b, tapped(u, len(b))),
    "transposed": lambda b, u: architectures.direct_form(b, 1, transposed=True)(u),
    "a tree of sums": tree_of_sums,
    "a delay for each tap": lambda b, u: weighted_sum(b, [u, *map(u.delay, range(1, len(b)))]),
}


def fir(form="direct", *, is_complex=False):
    import scipy.signal

    b, u = rng.standard_normal(256), rng.standard_normal(1_000_000)
    if is_complex:
        b, u = b + 1j * b[::-1], u + 1j * u[::-1]
    graph = graph_of(functools.partial(FIR_FORMS[form], b))
    return running(graph, u), lambda: scipy.signal.lfilter(b, 1, u), len(u)


def fir_of_channels():
    import scipy.signal

    b, u = rng.standard_normal(256), rng.standard_normal((125_000, 8))
    graph = graph_of(lambda wire: weighted_sum(b, tapped(wire, len(b), np.zeros(8))))
    return running(graph, u), lambda: scipy.signal.lfilter(b, 1, u, axis=0), u.size


def decimator():
    import scipy.signal

    b, u = rng.standard_normal(256), rng.standard_normal(1_000_000)
    graph = graph_of(lambda wire: nodes.Downsample(4)(FIR_FORMS["direct"](b, wire)))
    return running(graph, u), lambda: scipy.signal.upfirdn(b, u, 1, 4)[: len(u) // 4], len(u)


def comb_with_delay(length, u):
    late = u.graph.state(0.0, length=length)
    late.next = u + 0.7 * late
    return late.next


def comb_with_tokens(length, u):
    total = u.graph.add(nodes.Sum(), u)
    u.graph.connect(0.7 * total.out, total.in1, initial=np.zeros(length))
    return total.out


def comb(draw, length):
    u, peer = (
        rng.standard_normal(1_000_000),
        faust.compiled(f"process = + ~ (@({length - 1}) * 0.7);"),
    )
    return running(graph_of(functools.partial(draw, length)), u), lambda: peer(u), len(u)


def reverb():
    """Eight damped combs side by side, and four all-pass sections behind them."""
    combs, passes = (1116, 1188, 1277, 1356, 1422, 1491, 1557, 1617), (556, 441, 341, 225)

    def damped_comb(u, length):
        late, low = u.graph.state(0.0, length=length), u.graph.state(0.0)
        low.next = 0.8 * late + 0.2 * low
        late.next = u + 0.84 * low.next
        return late.next

    def all_pass(u, length):
        late = u.graph.state(0.0, length=length)
        late.next = u + 0.5 * late
        return late - 0.5 * late.next

    def draw(u):
        wet = functools.reduce(operator.add, (damped_comb(u, length) for length in combs))
        return functools.reduce(all_pass, passes, wet)

    peer = faust.compiled(f"""
        comb(n) = + ~ (@(n - 1) * 0.8 : + ~ *(0.2) : *(0.84));
        allpass(n) = + ~ (@(n - 1) * 0.5) <: @(n) - *(0.5);
        process = _ <: {", ".join(f"comb({n})" for n in combs)}
            :> {" : ".join(f"allpass({n})" for n in passes)};""")
    u = rng.standard_normal(1_000_000)
    return running(graph_of(draw), u), lambda: peer(u), len(u)


def running_median(length):
    import scipy.ndimage

    u = rng.standard_normal(1_000_000)
    graph = graph_of(lambda x: np.median(np.stack(tapped(x, length))))
    return (
        running(graph, u),
        lambda: scipy.ndimage.median_filter(u, length, mode="constant", origin=length // 2),
        len(u),
    )


def counted_table():
    table, u = rng.standard_normal(100), rng.standard_normal(1_000_000)
    node = fg.node(lambda state, x: ((state + 1) % 100, table[state] * x), state=0)
    return running(graph_of(node), u), lambda: table[np.arange(len(u)) % 100] * u, len(u)


def transforms(length):
    u = rng.standard_normal((4000, length))
    return running(graph_of(np.fft.fft), u), lambda: np.fft.fft(u), u.size


ROWS = {
    "8th-order filter, 2M samples / sosfilt": lambda: sections(2_000_000),
    "the same, 64 channels of 200k / sosfilt": lambda: sections((64, 200_000)),
    **{f"256 taps, {form} / lfilter": functools.partial(fir, form) for form in FIR_FORMS},
    "256 taps, complex / lfilter": lambda: fir(is_complex=True),
    "256 taps, 8 channels / lfilter": fir_of_channels,
    "256 taps, every fourth sample / upfirdn": decimator,
    "median of 9 samples / ndimage": lambda: running_median(9),
    "median of 31 samples / ndimage": lambda: running_median(31),
    "a counter that steps through a table / numpy": counted_table,
    "1,024-point FFT on a wire / numpy": lambda: transforms(1024),
    "1,000-point FFT on a wire / numpy": lambda: transforms(1000),
    "state space 8x2x2 / dlsim": lambda: state_space("dlsim"),
    "state space 8x2x2 / python-control": lambda: state_space("control"),
    "QR-RLS, 16 weights, rotor / padasip": rls,
    "token engine, chain of gains / SimPy": chain_of_gains,
}

if faust.IS_INSTALLED:
    ROWS |= {
        f"feedback comb, {length:,} {how} / Faust's C": functools.partial(comb, draw, length)
        for how, draw in (("in a Delay", comb_with_delay), ("initial tokens", comb_with_tokens))
        for length in (2000, 48_000)
    }
    ROWS["reverb of 12 delay lines / Faust's C"] = reverb
elif "--row" not in sys.argv:
    print("The rows against Faust's C are left out: they need faust and cc.", file=sys.stderr)
