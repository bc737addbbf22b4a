"""Find a position from noisy ranges to ten beacons, by Gauss-Newton, as in Boyd's lecture 7."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

TRUE, GUESS = np.array([-3.6, 3.2]), np.array([1.2, -1.2])
rng = np.random.default_rng(3)
beacons = rng.uniform(-5, 5, (10, 2))
ranges = np.linalg.norm(beacons - TRUE, axis=1) + rng.uniform(-0.5, 0.5, 10)


def misfit(position):
    return np.linalg.norm(beacons - position, axis=1) - ranges


found = fg.gauss_newton(misfit, GUESS)
print("cost of the first steps:", np.round([misfit(x) @ misfit(x) for x in found.path[:6]], 3))
print("position:", found.x.round(2), "which is off by", np.linalg.norm(found.x - TRUE).round(2))

grid = np.linspace(-6, 6, 61)
figure, ax = plt.subplots(figsize=(6, 5.5), layout="constrained")
ax.contour(grid, grid, [[np.linalg.norm(misfit([x, y])) for x in grid] for y in grid], colors="0.8")
ax.plot(*beacons.T, "^", label="beacons")
ax.plot(*found.path.T, ".-", label="iterates")
ax.plot(*TRUE, "k+", markersize=12, label="true position")
ax.set(aspect="equal", title="Navigation from ranges")
ax.legend(loc="lower left")
figure.savefig("navigation.png")
