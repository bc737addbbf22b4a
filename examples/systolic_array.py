"""The Gentleman-Kung triangle as hardware: one row a tick, and what sharing rotors costs."""

import numpy as np

import flowgraph as fg
from flowgraph import architectures, nodes

graph = architectures.gentleman_kung(3)
rows = {"row": np.random.default_rng(0).standard_normal((8, 3))}
print("shortest period:", fg.analyze(graph).period)
for count in (6, 3, 1):
    timed = fg.simulate_timed(graph, rows, processors={nodes.Rotor: count})
    print(f"{count} rotors: all rows done after {timed.time:g} ticks")

timed = fg.simulate_timed(graph, rows)
fg.plot_gantt(timed).figure.savefig("systolic_array.png")
fg.save(timed, "systolic_array.vcd")
