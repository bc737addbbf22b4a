"""Two fits that plain least squares gets wrong: a spline, and a line with errors in both axes.

The spline is two cubics, with constraints that make their values and slopes meet at t = 0.
"""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

rng = np.random.default_rng(1)


def cubics(t):
    """A row for each t: the powers 0 to 3, for the left piece or for the right one."""
    powers = np.vander(t, 4, increasing=True)
    return np.hstack([powers * (t < 0)[:, None], powers * (t >= 0)[:, None]])


t = np.linspace(-1, 1, 24)
y = np.sin(3 * t) + 0.3 * rng.standard_normal(len(t))
jumps = np.hstack([np.eye(2, 4), -np.eye(2, 4)])  # of the value and of the slope
apart = fg.lstsq(cubics(t), y)
joined = fg.constrained_least_squares(cubics(t), y, jumps, [0, 0])

truth = rng.standard_normal(300)
seen, b = truth + 0.6 * rng.standard_normal(300), 2 * truth + 0.6 * rng.standard_normal(300)
(plain,), (total,) = fg.lstsq(seen[:, None], b), fg.total_least_squares(seen[:, None], b)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
fine, ends = np.linspace(-1, 1, 400), np.array([-3, 3])
left.plot(t, y, ".", color="gray")
left.plot(fine, cubics(fine) @ apart, "--", label="lstsq")
left.plot(fine, cubics(fine) @ joined, label="constrained_least_squares")
left.set(title="Two cubics that must join", xlabel="t", ylabel="y")
right.plot(seen, b, ".", color="gray", markersize=3)
right.plot(ends, plain * ends, "--", label=f"lstsq: {plain:.2f}")
right.plot(ends, total * ends, label=f"total_least_squares: {total:.2f}")
right.set(title="A slope of 2, with noise in both axes", xlabel="matrix", ylabel="b")
left.legend()
right.legend()

print("jumps without constraints:", (jumps @ apart).round(3))
print("jumps with them:", (jumps @ joined).round(3) + 0)
print(f"slope by least squares: {plain:.2f}; by total least squares: {total:.2f}")
figure.savefig("fitting_curves.png")
