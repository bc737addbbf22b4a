"""Learn the friction of a pendulum from its measured angle, through Runge-Kutta steps."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize

import flowgraph as fg

STEP, COUNT = 0.02, 750

pendulum = fg.Graph("pendulum")
angle, speed = pendulum.integrator(2.5, name="angle"), pendulum.integrator(0.0, name="speed")
angle.derivative = speed
speed.derivative = -9.81 * np.sin(angle) - pendulum.parameter("friction", 1.0) * speed
pendulum.output("angle", angle)

g = fg.Graph("misfit")
swing = g.add(fg.discretize(pendulum, STEP, method="rk4"))["angle"]
g.output("loss", (swing.named("swing") - g.input("measured")) ** 2)


def swing_with(friction):
    inputs = {"measured": np.zeros(COUNT)}
    return fg.run(g, inputs, parameters={"friction": friction}, probe=["swing"])["swing"]


def loss(x):
    value, slopes = fg.gradient(g, {"measured": measured}, parameters={"friction": x[0]})
    return value, list(slopes.values())


measured = swing_with(0.3) + 0.1 * np.random.default_rng(0).standard_normal(COUNT)
(friction,) = scipy.optimize.minimize(loss, [0.6], jac=True, bounds=[(0.1, 2)]).x
print(f"the friction is 0.3, and the data give {friction:.4f}")

time = STEP * np.arange(COUNT)
figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(time, measured, ".", color="0.7", markersize=3, label="measured")
axes.plot(time, swing_with(0.6), "--", label="first guess")
axes.plot(time, swing_with(friction), label="learnt")
axes.set(xlabel="time (s)", ylabel="angle (rad)")
axes.legend()
figure.savefig("learn_friction.png")
