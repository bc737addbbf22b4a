"""A square-root Kalman predictor that passes over measurements which are too unlikely."""

import numpy as np

import flowgraph as fg
from flowgraph import nodes

A, C = np.array([[1.0, 1.0], [0.0, 1.0]]), np.array([[1.0, 0.0]])
ROOT_Q, ROOT_R, ROOT_P0 = 0.05 * np.eye(2), 0.5, 10 * np.eye(2)

g = fg.Graph("gated Kalman predictor")
M, x = g.state(ROOT_P0, name="M"), g.state(np.zeros(2), name="x")
post = nodes.RQ()(np.block([[A @ M, ROOT_Q, 0], [C @ M, 0, ROOT_R]]))
blocks = nodes.Unblock([[0, "updated", "Bo"], [0, 0, "Do"]], rows=[2, 1], columns=[2, 2, 1])
updated, Bo, Do = blocks(post)
e = np.linalg.solve(Do, g.input("y") - C @ x)
is_outlier = e @ e > g.parameter("gate", 4.0) ** 2
coasting = nodes.RQ()(np.hstack([updated, Bo]))[:, 1:]  # a root of A P A' + Q
M.next = np.where(is_outlier, coasting, updated)
x.next = A @ x + Bo @ np.where(is_outlier, 0, e)
g.output("predicted", x)
g.output("outlier", is_outlier)

if __name__ == "__main__":
    y = 0.3 * np.arange(100) + 0.5 * np.random.default_rng(0).standard_normal(100)
    y[[30, 70]] += 25
    print("outliers at the samples", np.flatnonzero(fg.run(g, {"y": y})["outlier"]))
    fg.draw(g).save("gated_kalman.png")
