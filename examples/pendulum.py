"""Linearize a pendulum, then follow its swing from noisy readings of its sideways position."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg
from flowgraph import nodes


@fg.node
def sine(angle):
    return np.sin(angle)


pendulum = fg.Graph("pendulum")
angle = pendulum.add(nodes.Integrator(2.5), name="angle")
speed = pendulum.add(nodes.Integrator(0.0), name="speed")
sideways = pendulum.add(sine, angle.out).out
pendulum.connect(-9.8 * sideways - 0.3 * speed.out, speed.inp)
pendulum.connect(speed.out, angle.inp)
pendulum.output("y", sideways)
fg.draw(pendulum).save("pendulum_diagram.png")

for name, value in (("hanging", 0), ("upright", np.pi)):
    print(name, "poles:", fg.poles(fg.linearize(pendulum, states={"angle": value})).round(3))

times = np.arange(0, 8, 0.005)
plant = fg.discretize(pendulum, 0.005, method="euler")
exact = fg.run(plant, steps=len(times))["y"]
y = exact + 0.3 * np.random.default_rng(0).standard_normal(len(times))
estimate = fg.extended_kalman_filter(plant, y, Q=1e-6, R=0.09, P0=0.3, x0=[2, 0])
print("rms error of the position:", (np.sin(estimate.filtered[:, 0]) - exact).std().round(3))

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
axes.plot(times, y, ".", color="0.7", markersize=2, label="measured")
axes.plot(times, exact, "k--", label="true")
axes.plot(times, np.sin(estimate.filtered[:, 0]), label="filtered")
axes.set(xlabel="time (s)", ylabel="sideways position")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig("pendulum.png")
