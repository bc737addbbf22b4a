"""Seeded random graphs to draw, with loops and nesting. They need not be able to run."""

import numpy as np

import flowgraph as fg
from flowgraph import nodes


@fg.node(writes=("low", "high", "rest"))
def bands(signal, edge):
    return signal, edge, signal


def tangle(seed, most=40, *, placed=False, level=0):
    """A graph of up to ``most`` nodes. With ``placed``, most of them stand anywhere."""
    rng, graph = np.random.default_rng(seed), fg.Graph(f"tangle{level}")
    wires = [graph.input(name) for name in ("u", "v")[: rng.integers(1, 3)]]
    states = [
        graph.state(rng.integers(2), length=int(rng.integers(1, 3)))
        for _ in range(rng.integers(most // 8 + 1))
    ]
    wires += states
    gain, size = graph.parameter("r", 0.5), rng.integers(3, most - 2)

    def pick():
        """Mostly a recent wire, as in a program."""
        return wires[
            max(len(wires) - rng.geometric(0.3), 0)
            if rng.random() < 0.8
            else rng.integers(len(wires))
        ]

    def nested(a, b):
        inner = tangle(seed + len(graph.nodes), 10, placed=rng.random() < 0.2, level=level + 1)
        part = graph.add(inner, *(a, b)[: len(inner.inputs)])
        return [part[name] for name in inner.outputs]

    def with_tokens(a, b):
        total = graph.add(nodes.Sum("+-"), a)
        graph.connect(
            b if rng.random() < 0.7 else total.out, total.in1, initial=[1.5, 2], capacity=3
        )
        return [total.out]

    makers = [
        lambda a, b: [a + b],
        lambda a, b: [a - b],
        lambda a, b: [a - b, a + b],
        lambda a, b: [a * b],
        lambda a, b: [a / b],
        lambda a, b: [rng.normal() * a],
        lambda a, b: [gain * a - b],
        lambda a, b: [1 - a],
        lambda a, b: [a.delay()],
        lambda a, b: [np.tanh(a).named(f"w{len(wires)}")],
        lambda a, b: [a[1:].T],
        lambda a, b: [np.block([[a, 0], [b, pick()]])],
        lambda a, b: [nodes.Sum("+-+-"[: rng.integers(3, 5)])],
        lambda a, b: list(nodes.Unstack(3)(nodes.Stack()(a, b))),
        lambda a, b: list(nodes.Rotor("v r")(a, b)),
        lambda a, b: list(nodes.Rotor("r", angle="edge")(a, b, pick())),
        lambda a, b: list(bands(a, b)),
        lambda a, b: list(nodes.Split()(a)),
        with_tokens,
        *([nested] if level < 2 else []),
    ]
    while len(graph.nodes) < size:
        made = makers[rng.integers(len(makers))](pick(), pick())
        wires += [x(*(pick() for _ in x.signs)) if isinstance(x, nodes.Sum) else x for x in made]
    for state in states:
        state.next = pick()
    for name in ("y", "z")[: rng.integers(1, 3)]:
        graph.output(name, wires[-1] if name == "y" else pick())
    for name in graph.nodes if placed else ():
        if rng.random() < 0.8:
            graph.place(name, *rng.integers(0, 10, 2) / 2)
    return graph
