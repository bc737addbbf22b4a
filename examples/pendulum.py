"""A pendulum without friction: its poles, its energy under three methods, and a filter on it."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

GRAVITY, DT = 9.81, 0.01

g = fg.Graph("pendulum")
angle, speed = g.integrator(2.5, name="angle"), g.integrator(0.0, name="speed")
sideways = np.sin(angle)
angle.derivative, speed.derivative = speed, -GRAVITY * sideways
g.output("y", sideways)
fg.draw(g).save("pendulum_diagram.png")

for name, value in (("hanging", 0), ("upright", np.pi)):
    print(name, "poles:", fg.poles(fg.linearize(g, states={"angle": value})).round(3))

times, states = np.arange(0, 30, DT), ["angle", "speed"]
plant = fg.discretize(g, DT, method="rk4")
runs = {
    "euler": fg.run(fg.discretize(g, DT, method="euler"), steps=len(times), probe=states),
    "rk4": fg.run(plant, steps=len(times), probe=states),
    "integrate": fg.integrate(g, times, probe=states),
}
figure, (above, below) = plt.subplots(2, figsize=(8, 6), layout="constrained")
for name, result in runs.items():
    energy = result["speed"] ** 2 / 2 - GRAVITY * np.cos(result["angle"])
    drift = np.maximum.accumulate(abs(energy - energy[0]))
    print(f"{name}: the energy drifts by {drift[-1]:.1e}")
    above.semilogy(times, drift, label=name)
above.set(ylabel="largest error in the energy", ylim=(1e-11, 1e5))
above.legend(ncols=3)

exact = runs["integrate"]["y"][:800]
y = exact + 0.3 * np.random.default_rng(0).standard_normal(len(exact))
estimate = fg.extended_kalman_filter(plant, y, Q=1e-6, R=0.09, P0=0.3, x0=[2, 0])
filtered = np.sin(estimate.filtered[:, 0])
print("rms error of the filtered position:", (filtered - exact).std().round(3))

below.plot(times[: len(y)], y, ".", color="0.7", markersize=2, label="measured")
below.plot(times[: len(y)], exact, "k--", label="true")
below.plot(times[: len(y)], filtered, label="filtered")
below.set(xlabel="time (s)", ylabel="sideways position", ylim=(-2, 2.5))
below.legend(ncols=3)
figure.savefig("pendulum.png")
