"""Three masses between springs and dampers, drawn with integrators (EE263, lecture 13)."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg
from flowgraph import nodes

coupling = np.array([[-2, 1, 0], [1, -2, 1], [0, 1, -2]])
tensions = np.array([[1, 0], [-1, 1], [0, -1]])

graph = fg.Graph("three masses")
position = graph.add(nodes.Integrator(np.zeros(3)), name="position")
velocity = graph.add(nodes.Integrator(np.zeros(3)), name="velocity")
graph.connect(tensions @ graph.input("u") + coupling @ (position.out + velocity.out), velocity.inp)
graph.connect(velocity.out, position.inp)
graph.output("y", position.out)
fg.draw(graph).save("three_masses_diagram.png")

print("poles:", fg.poles(graph).round(3), "DC gain:", fg.dc_gain(graph).round(3), sep="\n")
response = fg.step_response(graph, 150, dt=0.1)

figure, columns = plt.subplots(1, 2, sharey=True, figsize=(8, 3.5), layout="constrained")
for k, axes in enumerate(columns):
    axes.plot(0.1 * np.arange(150), response[:, :, k], label=["mass 1", "mass 2", "mass 3"])
    axes.set(title=f"a step in tension {k + 1}", xlabel="time")
columns[0].set_ylabel("displacement")
figure.legend(handles=columns[0].lines, loc="outside upper center", ncols=3)
figure.savefig("three_masses.png")
