"""Watch the QR iteration converge, and find the modes of masses on springs with QZ."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

import flowgraph as fg
from flowgraph import architectures

matrix = np.random.default_rng(1).standard_normal((5, 5)) + 0j
result = fg.run(architectures.schur(5), {"matrix": [matrix]}, probe=["loop.body"])
print("eigenvalues:", np.sort_complex(np.diagonal(result["schur"][0]).round(4)))
print("numpy's:    ", np.sort_complex(np.linalg.eigvals(matrix).round(4)))

# What goes round the loop is the matrix, stacked on its factor q.
below = abs(np.diagonal(result["loop.body"][:, 0], -1, axis1=1, axis2=2))
figure, ax = plt.subplots(layout="constrained")
ax.semilogy(np.where(below > 0, below, np.nan), marker="o")
ax.legend([f"H[{k + 1}, {k}]" for k in range(4)])
ax.set(xlabel="sweep", title="The subdiagonal vanishes from the bottom up")
figure.savefig("eigenvalues.png")

# The middle one of three masses is zero, so one mode is infinitely fast.
stiffness, mass = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 2]]), np.diag([1, 0, 1])
pencil = fg.run(architectures.qz(3), {"a": [stiffness], "b": [mass]})
s, t = np.diagonal(pencil["s"][0]), np.diagonal(pencil["t"][0])
print(
    "squared frequencies:", np.sort(s[t != 0] / t[t != 0]).round(9), "and", sum(t == 0), "infinite"
)
print("scipy's:            ", np.sort(scipy.linalg.eigvals(stiffness, mass).real))
