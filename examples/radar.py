"""Track a ship that circles a radar, so that its bearing wraps from π to -π."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

A = np.eye(4) + np.eye(4, k=2)


def move(x):
    return A @ x


def radar(x):
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def wrap(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def residual(y, expected):
    return np.array([y[0] - expected[0], wrap(y[1] - expected[1])])


turn = np.linspace(0.5, 5.5, 80)
path = np.array([100 * np.cos(turn), 60 * np.sin(turn)])
deviations = np.array([2.0, 0.06])
y = radar(path).T + deviations * np.random.default_rng(0).standard_normal((len(turn), 2))
y[:, 1] = wrap(y[:, 1])
y[55:61] = np.nan  # behind an island

noise = {"Q": np.diag([0, 0, 0.2, 0.2]), "R": np.diag(deviations**2), "P0": 25}
options = {**noise, "x0": [90, 30, 0, 0], "residual": residual, "smooth": True}
estimates = {
    "extended": fg.extended_kalman_filter((move, radar), y, **options),
    "unscented": fg.unscented_kalman_filter((move, radar), y, **options),
}
for name, found in estimates.items():
    filtered, smoothed = (np.std(x[:, :2] - path.T) for x in (found.filtered, found.smoothed))
    print(f"{name}: rms error {filtered:.2f} filtered, {smoothed:.2f} smoothed")

figure, axes = plt.subplots(figsize=(7, 5), layout="constrained")
axes.plot(y[:, 0] * np.cos(y[:, 1]), y[:, 0] * np.sin(y[:, 1]), ".", color="0.6", label="measured")
axes.plot(*path, "k--", label="true")
axes.plot(*estimates["unscented"].filtered[:, :2].T, label="filtered")
axes.plot(*estimates["unscented"].smoothed[:, :2].T, label="smoothed")
axes.plot(0, 0, "k^", label="radar")
axes.set(xlabel="east", ylabel="north", aspect="equal")
figure.legend(loc="outside upper center", ncols=5)
figure.savefig("radar.png")
