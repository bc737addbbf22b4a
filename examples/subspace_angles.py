"""The angles between two planes in space: their cosines are the singular values of U' V."""

import numpy as np
import scipy.linalg

import flowgraph as fg
from flowgraph import architectures, nodes

g = fg.Graph("angles between subspaces")
U, V = (nodes.GramSchmidt()(g.input(name)).q for name in ("first", "second"))
svd, overlap = architectures.jacobi_svd(2), U.conj().T @ V
cosines = svd(overlap, name="cosines").values
# A cosine near 1 says little about a small angle. The part of V outside U has the sines.
sines = svd(nodes.QR()(V - U @ overlap)[:2], name="sines").values
g.output("angles", np.arctan2(sines[::-1], cosines))

if __name__ == "__main__":
    first, second = np.random.default_rng(0).standard_normal((2, 3, 5, 2))
    second[2] = first[2] + 1e-9 * second[2]
    found = fg.run(g, {"first": first, "second": second})["angles"]
    for angles, a, b in zip(found, first, second, strict=True):
        print("radians:", angles, " scipy:", scipy.linalg.subspace_angles(a, b)[::-1])
    fg.draw(g, depth=0).save("subspace_angles.png")
