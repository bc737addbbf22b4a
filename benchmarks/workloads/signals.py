"""Filters and linear systems, run on whole signals."""

import itertools

import numpy as np

import flowgraph as fg
from flowgraph import architectures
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


ROWS = {
    "8th-order filter, 2M samples / sosfilt": lambda: sections(2_000_000),
    "the same, 64 channels of 200k / sosfilt": lambda: sections((64, 200_000)),
    "state space 8x2x2 / dlsim": lambda: state_space("dlsim"),
    "state space 8x2x2 / python-control": lambda: state_space("control"),
    "QR-RLS, 16 weights, rotor / padasip": rls,
    "token engine, chain of gains / SimPy": chain_of_gains,
}
