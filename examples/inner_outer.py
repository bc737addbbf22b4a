"""Move a zero: the outer factor of a bidiagonal (1, 2) matrix tends to (2, 1)."""

import numpy as np

import flowgraph as fg
from flowgraph import architectures

inputs = [np.ones((1, 1))] * 40 + [np.ones((1, 0))]
T = fg.Realization(A=0, B=inputs, C=2, D=inputs)
inner, outer = fg.inner_outer(T, level="rotor")

U, To = inner.to_dense(), outer.to_dense()
print("top left of the outer factor:", To[:3, :3].round(6), sep="\n")
print("error of the product:", np.abs(U @ To - T.to_dense()).max())
print("error of orthogonality:", np.abs(U.T @ U - np.eye(40)).max())
fg.draw(architectures.inner_outer(T)).save("inner_outer.png")
