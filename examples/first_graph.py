"""Build a smoother with a clipper, step through one sample, and run a million."""

import numpy as np

import flowgraph as fg


@fg.node
def clip(x):
    return np.minimum(np.maximum(x, -1.0), 1.0)


graph = fg.Graph("clipped smoother")
last = graph.state(0.0, name="last")
last.next = 0.1 * clip(graph.input("u")) + 0.9 * last
graph.output("y", last.next)

simulation = fg.Simulation(graph, {"u": [5.0, 0.5]})
simulation.run(until=lambda s: len(s.outputs["y"]) == 1)
print(simulation.trace, simulation.marking, sep="\n\n")
fg.draw(simulation).save("first_graph.png")

print(fg.run(graph, {"u": np.random.default_rng(0).standard_normal(1_000_000)}))
