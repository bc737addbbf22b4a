"""Seeded random graphs: multirate, with loops, capacities, sources, nesting and users' nodes."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
from support import normal, smoother

import flowgraph as fg
from flowgraph import nodes


@fg.node
def squash(x):
    return x / (1 + abs(x))


class Alternator(fg.Node):
    trace = "start | mix - copy"
    state = (0.5, 0.25)

    @fg.function(writes="out")
    def start(self, state, x):
        return state, 2 * x

    @fg.function(writes="out")
    def mix(self, state, x):
        return (state[1], x), x - state[0]

    @fg.function(writes="out")
    def copy(self, x):
        return x


class Repeater(fg.Node):
    """Give a token twice, once or not at all, by its value."""

    state = (0, 0.0)

    @fg.function
    def take(self, state, x):
        return int(x.real > -0.3) + int(x.real > 0.4), x

    @fg.function(writes="out")
    def give(self, state):
        return (state[0] - 1, state[1]), state[1]

    def choose(self, state):
        return "give" if state[0] else "take"


def random_graph(seed, data_dependent=False):
    """A live graph, and signals for it."""
    rng = np.random.default_rng(seed)
    is_complex = seed % 4 == 3
    graph = fg.Graph(f"random {seed}")
    wires = defaultdict(list, {Fraction(1): [graph.input("u"), graph.input("v")]})  # by their rate
    wires[1].append(wires[1][0] - wires[1][1])

    def pick(options):
        return options[rng.integers(len(options))]

    def add(node, *sources, **edge):
        placed = graph.add(node, *sources[:-1])
        graph.connect(sources[-1], placed["inp" if len(sources) == 1 else "in1"], **edge)
        return placed

    for _ in range(rng.integers(4, 12)):
        rate = pick(list(wires))
        a, b = pick(wires[rate]), pick(wires[rate])
        factor = int(rng.integers(2, 4))
        match rng.integers(13):
            case 0:
                out = normal(rng, (), is_complex) * a + b
            case 1:
                out = add(nodes.Delay(rng.normal()), a).out
            case 2:
                out = add(nodes.Sum("+-"), a, b, initial=rng.normal(size=factor)).out
            case 3:
                loop = graph.add(nodes.Sum(), a)
                back = add(squash, loop.out, capacity=1).out
                graph.connect(back, loop.in1, initial=[0.0] * factor, capacity=factor + 1)
                out = loop.out
            case 4 if rate < 3:
                out, rate = add(nodes.Upsample(factor, hold=factor == 2), a).out, rate * factor
            case 5 if rate > Fraction(1, 3):
                down = nodes.Downsample(factor, phase=int(rng.integers(factor)))
                out, rate = add(down, a).out, rate / factor
            case 6:
                out = add(nodes.Reverse(factor), a).out
            case 7:
                split = add(nodes.Split(), a)
                out = add(nodes.Join(), -split.out0, split.out1, capacity=1).out
            case 8:
                rotor = graph.add(nodes.Rotor(pick(["v", "v r", "- v", "r | v r"])), a, b + 3)
                out = rotor.a_out + rotor.b_out
            case 9:
                out = a + graph.add(nodes.Noise(seed=seed, complex=is_complex)).out
            case 10:
                out = add(Alternator(), a).out
            case 11:
                out = (normal(rng, (2, 2), is_complex) @ add(nodes.Stack(), a, b).out)[1]
            case _:
                out = add(smoother(), a).y
        wires[rate].append(out)
    ends = [each[-1] for each in wires.values()]
    if data_dependent:
        repeated = add(smoother(), add(Repeater(), ends[-1]).out + 0.1).y
        join = graph.add(nodes.Join(route="control"), graph.add(nodes.Noise(seed=1)).out)
        graph.connect(graph.add(nodes.Constant(2)).out, join.in1)
        graph.connect(add(fg.node(lambda x: x.real > 0), repeated).out, join.control)
        ends += [repeated, add(nodes.Delay(), join.out).out]
    for k, wire in enumerate(ends):
        graph.output(f"y{k}", wire)
    return graph, {name: normal(rng, rng.integers(150, 155), is_complex) for name in "uv"}


def dataflow(seed):
    """A random cyclo-static graph of tasks, with loops that may or may not hold enough tokens."""
    rng, count = np.random.default_rng(seed), 4
    cycles, phases = rng.integers(1, 4, count), rng.integers(1, 3, count)
    pairs = [(k, k + 1) for k in range(count - 1)] + [
        tuple(rng.integers(0, count, 2)) for _ in range(3)
    ]
    ports, edges = [({}, {}) for _ in range(count)], []
    for k, (source, target) in enumerate(pairs):
        total = np.lcm(cycles[source], cycles[target]) * rng.integers(1, 3)
        for actor, side, name in ((source, 1, f"out{k}"), (target, 0, f"in{k}")):
            ports[actor][side][name] = rng.multinomial(
                total // cycles[actor], [1 / phases[actor]] * phases[actor]
            ).tolist()
        edges.append(
            rng.integers(0, 2) if target > source else rng.integers(total // 2, 2 * total + 1)
        )
    graph = fg.Graph()
    tasks = [
        graph.add(nodes.Task(*ports[k], time=rng.integers(1, 6, phases[k]).tolist()))
        for k in range(count)
    ]
    for k, (source, target) in enumerate(pairs):
        graph.connect(tasks[source][f"out{k}"], tasks[target][f"in{k}"], initial=np.zeros(edges[k]))
    return graph, {"interval": 1 + seed % 2} if seed % 3 else {}
