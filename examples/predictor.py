"""The square-root Kalman predictor, written as the book's equation (11.6), for a moving point."""

import numpy as np

import flowgraph as fg
from flowgraph import nodes

g = fg.Graph("Kalman predictor")
A, C = g.parameter("A", [[1, 1], [0, 1]]), g.parameter("C", [[1, 0]])
root_Q, root_R = g.parameter("√Q", 0.1 * np.eye(2)), g.parameter("√R", 1.0)
M, x = g.state(np.eye(2), name="M"), g.state([0, 1], name="x")

post = nodes.RQ()(np.block([[A @ M, root_Q, 0], [C @ M, 0, root_R]]))
blocks = nodes.Unblock([[0, "M'", "Bo"], [0, 0, "Do"]], rows=[2, 1], columns=[2, 2, 1])
M.next, Bo, Do = blocks(post)
e = np.linalg.solve(Do, g.input("y") - C @ x)
x.next = A @ x + Bo @ e
g.output("next state", x.next)

if __name__ == "__main__":
    simulation = fg.Simulation(g, {"y": [2.0]})
    simulation.run()
    print(simulation.trace)
    fg.draw(g).save("predictor.png")
