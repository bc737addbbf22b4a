"""Row across a river of four currents, with the least effort and a price on the final offset."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg
from flowgraph import nodes

currents = np.array([1.0, 2, 3, 1])
law = fg.lq_control(A=1, B=-1, Q=0, R=fg.Stages(currents**2), terminal=4, drift=currents)

graph = fg.Graph("rowing")
x = graph.add(nodes.Delay([0.0]), name="x")
effort = graph.add(law.graph, x.out).u
offset = x.out + graph.input("drift") - effort
graph.connect(offset, x.inp)
graph.output("effort", effort)
graph.output("offset", offset)

result = fg.run(graph, {"drift": currents[:, None]})
print("efforts, times 94:", (94 * result["effort"][:, 0]).round(9), " cost:", law.cost(0))
fg.draw(graph).save("rowing_diagram.png")

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.plot([0, *np.cumsum(currents)], "o--", label="drifting")
axes.plot([0, *result["offset"][:, 0]], "o-", label="rowing")
axes.set(xlabel="stretch of the river", ylabel="offset downstream", xticks=range(5))
axes.legend()
figure.savefig("rowing.png")
