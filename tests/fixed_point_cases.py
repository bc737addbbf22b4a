"""Fixed-point graphs that the engine, C and Verilog all have to run bit for bit."""

from typing import NamedTuple

import numpy as np

import flowgraph as fg
from flowgraph import architectures, nodes

ROUNDINGS = ("nearest", "half_up", "floor", "toward_zero")
TABLE = np.sin(np.arange(16) / 2)
MATRIX = np.array([[0.5, -0.3, 0.1], [0.25, 0.7, -1.1], [0.0, 0.3, 0.4]])
TENS = np.array([10.0, -20.0, 2.0, 0.1])


def _of_tens(x):
    """On a plain float each part is whole for some tens, and on a fraction it falls just short."""
    return np.floor(x * 0.3) / 4 + np.floor(x / 0.1) % 2 + np.floor(np.sqrt(abs(x)) ** 2) % 3


SCALAR = {
    "product": lambda a, b: a * b - 0.1 * a,
    "quotient": lambda a, b: a / (abs(b) + 0.25) + b / 3,
    "guarded": lambda a, b: np.where(b != 0, a / b, 0.5),
    "pole": lambda a, b: (abs(a) + 1) * np.copysign(1.0, a) / np.floor(b),
    "infinity": lambda a, b: np.where(a > b, np.where(b == np.inf, np.nan, a / 3), -np.inf),
    "root": lambda a, b: np.sqrt(abs(a * b)),
    "root of a quotient": lambda a, b: np.sqrt(abs(a) / (b * b + 1)),
    "over a root": lambda a, b: a / np.sqrt(b * b + 0.5),
    "long root": lambda a, b: np.hypot(a, b) * np.hypot(a, b) - np.sqrt(abs(a)),
    "clip": lambda a, b: np.clip(a * b, -0.3, np.inf) + np.minimum(a, b) - np.fmax(a, 0.1),
    "truth": lambda a, b: (a > 0.3) & ~(b <= a) | (a == b),
    "whole": lambda a, b: np.floor(3 * a) + np.ceil(b) - np.rint(2 * b) * np.trunc(a) + np.sign(b),
    "remainder": lambda a, b: a % 0.75 + np.fmod(b, 0.3) + a // (abs(b) + 1) + b % -0.5,
    "power": lambda a, b: a**3 - (abs(b) + 1) ** -2,
    "table": lambda a, b: np.take(TABLE, np.floor(8 * a).astype(int), mode="wrap") * b,
    "floats of a table": lambda a, b: _of_tens(TENS[np.floor(8 * a).astype(int) % 4]) + b,
    "interpolation": lambda a, b: np.interp(a, [-1.0, 0.0, 0.5, 2.0], [0.3, 1.0, -1.0, 0.0]) + b,
    "bits": lambda a, b: (((8 * a).astype(int) ^ (8 * b).astype(int)) >> 1 & 7) / 4,
}
VECTOR = {
    "matrix": lambda a, b: MATRIX @ a + b @ MATRIX,
    "outer": lambda a, b: np.outer(a, b) @ a - np.mean(b),
    "folds": lambda a, b: np.stack([np.max(a), np.prod(b), np.argmin(a) + np.any(a > b)]),
    "mask": lambda a, b: a >= b,
    "one condition": lambda a, b: np.where(a[0] > b[0], a, b),
    "running": lambda a, b: np.cumsum(a * b)[::-1],
    "sorted": lambda a, b: np.sort(a) - np.median(b),
    "convolution": lambda a, b: np.convolve(a, b, "same"),
    "quotients": lambda a, b: MATRIX @ (a / (abs(b) + 1)),
    "normalized": lambda a, b: a / np.sqrt(b @ b + 1),
}


class Case(NamedTuple):
    graph: fg.Graph
    inputs: dict
    format: fg.FixedPoint
    formats: dict

    @property
    def options(self):
        return {"format": self.format, "formats": self.formats}

    @property
    def shapes(self):
        return {name: np.shape(signal)[1:] for name, signal in self.inputs.items()}


def random_format(rng, most_bits=53):
    bits = int(rng.choice([n for n in (4, 8, 12, 16, 24, 32, 40, 53) if n <= most_bits]))
    whole = int(rng.integers(1, 6))
    overflow = ("saturate", "wrap")[rng.integers(2)]
    return fg.FixedPoint(whole, bits - whole, ROUNDINGS[rng.integers(4)], overflow)


def signal(rng, *shape):
    """Noise, among which are zeros, ties and numbers out of range."""
    noise = rng.normal(size=shape) * rng.choice([0.5, 1.0, 20.0], size=shape, p=[0.5, 0.45, 0.05])
    return np.where(rng.random(shape) < 0.3, np.round(2 * noise) / 2, noise)


def of_function(name, seed=0, samples=24):
    """One node of a user's."""
    rng, graph = np.random.default_rng(seed), fg.Graph(name)
    function, shape = (SCALAR[name], ()) if name in SCALAR else (VECTOR[name], (3,))
    graph.output("y", fg.node(function)(graph.input("a"), graph.input("b")))
    inputs = {port: signal(rng, samples, *shape) for port in "ab"}
    return Case(graph, inputs, random_format(rng), {"input a": random_format(rng)})


def random_graph(seed, samples=24, most_bits=53):
    """Nodes of all kinds in loops, with a format each, delay lines and a second rate."""
    rng, graph = np.random.default_rng(seed), fg.Graph(f"random{seed}")
    states = [graph.state(rng.normal(), length=int(n)) for n in rng.choice([1, 1, 3, 20], 2)]
    wires = [graph.input("u"), graph.parameter("p", rng.normal()) * graph.input("v"), *states]
    functions = list(SCALAR.values())
    for _ in range(6):
        a, b = (wires[k] for k in rng.integers(len(wires), size=2))
        kind = rng.integers(6)
        if kind == 0:
            wires.append(rng.normal() * a - b)
        elif kind == 1:
            wires.append(a * b.delay(int(rng.integers(1, 4)), initial=rng.normal()))
        elif kind == 2:
            wires.append((MATRIX @ np.stack([a, b, a]))[1])
        else:
            wires.append(fg.node(functions[rng.integers(len(functions))])(a, b))
    for state, wire in zip(states, wires[-2:], strict=True):
        state.next = wire + wires[0]
    graph.output("y", wires[-1])
    graph.output("z", wires[-3], initial=rng.normal(size=rng.choice([0, 2, 18])))
    if rng.random() < 0.5:
        graph.output("slow", nodes.Downsample(3)(wires[-2]) * 0.7)
    names = [name for name in graph.nodes if rng.random() < 0.4]
    formats = {name: random_format(rng, most_bits) for name in names}
    inputs = {port: signal(rng, samples) for port in "uv"}
    return Case(graph, inputs, random_format(rng, most_bits), formats)


def cic(order=3, factor=4):
    graph = fg.Graph("cic")
    x = graph.input("u")
    for _ in range(order):
        total = graph.state(0.0)
        total.next = x = x + total
    x = nodes.Downsample(factor)(x)
    for _ in range(order):
        x = x - x.delay()
    graph.output("y", x)
    return graph


def _counting(state, u):
    return (state + 1) % 3, np.where(state == 0, u, np.floor(state * 5 * 0.3) + state / 3)


def _counter():
    graph = fg.Graph("counter")
    graph.output("y", fg.node(_counting, state=0)(graph.input("u")))
    return graph


def rotor(trace="v r"):
    graph = fg.Graph("rotor")
    graph.output("y", list(nodes.Rotor(trace)(graph.input("b"), graph.input("a"))))
    return graph


def _tuned():
    graph = fg.Graph("tuned")
    r, angle = graph.parameter("r", 0.9), graph.parameter("angle", 0.4)
    fast = r * np.cos(2 * angle) * graph.input("u")
    shelf = fg.node(lambda x: np.exp(x) / (1 + np.sin(x)))(angle)
    graph.output("y", nodes.Downsample(2)(fast + shelf) * angle)
    return graph


def _staged():
    graph = fg.Graph("staged")
    columns = fg.Stages(np.random.default_rng(0).normal(size=(100, 2)))
    graph.output(
        "y", nodes.Downsample(3)(graph.add(nodes.Constant(columns)).out * graph.input("u"))
    )
    return graph


def _counted():
    graph = fg.Graph("counted")
    graph.output("y", nodes.Downsample(3, phase=1)(graph.add(nodes.Count()).out + graph.input("u")))
    return graph


GRAPHS = {
    "fir": lambda: architectures.direct_form([0.1, -0.4, 0.9, 0.3]),
    "iir": lambda: architectures.direct_form([0.2, 0.4, 0.2], [1, -0.9, 0.4]),
    "retimed": lambda: fg.retime(architectures.direct_form([0.1, -0.4, 0.9, 0.3]), delay=2),
    "lattice": lambda: architectures.lattice([0.2, 0.4, 0.2], [1, -0.9, 0.4]),
    "cic": cic,
    "counter": _counter,
    "rotor": rotor,
    "tuned": _tuned,
    "staged": _staged,
    "counted": _counted,
    "cordic": lambda: fg.replace_rotors(rotor(), nodes.CordicRotor, iterations=8),
    "contractive": lambda: fg.replace_rotors(rotor(), nodes.ContractiveRotor),
}


def of_graph(name, seed=0, samples=24):
    rng, graph = np.random.default_rng(seed), GRAPHS[name]()
    inputs = {port: signal(rng, samples) for port in graph.inputs}
    return Case(graph, inputs, random_format(rng), {})
