"""Find the small state-space graph of a dense matrix, and solve with it."""

import numpy as np

import flowgraph as fg

times = np.linspace(0, 10, 400)
covariance = np.exp(-np.abs(np.subtract.outer(times, times))) + 0.1 * np.eye(400)
S = fg.Quasiseparable.from_dense(covariance)
print(S)

x = fg.lstsq(S, np.sin(times))
print("residual:", np.abs(covariance @ x - np.sin(times)).max())
print("log-determinant:", fg.slogdet(S)[1], "and by numpy:", np.linalg.slogdet(covariance)[1])
fg.draw(fg.Quasiseparable.from_dense(covariance[:4, :4]).to_graph(), depth=0).save("chains.png")
