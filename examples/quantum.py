"""A quantum particle in a box with a barrier, as in lecture 17 of Boyd's notes on linear systems.

On a grid, Schrödinger's equation is the complex linear system ``dψ/dt = -i H ψ``.
"""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

points, dt, steps = 80, 2e-4, 200
x = np.arange(1, points + 1) / (points + 1)
potential = 1000 * np.exp(-(((x - 0.5) / 0.03) ** 2))
curvature = (np.eye(points, k=1) - 2 * np.eye(points) + np.eye(points, k=-1)) * (points + 1) ** 2
H = np.diag(potential) - curvature / 2  # with a mass of 1, and Planck's constant over 2π as 1
particle = fg.ContinuousSystem(-1j * H, np.zeros((points, 0)))

# The poles lie on the imaginary axis, at the energy levels.
print("lowest energies:", np.sort(-fg.poles(particle).imag)[:4].round(2))

packet = np.exp(-(((x - 0.2) / 0.08) ** 2) + 40j * x)
g = fg.Graph("particle")
psi = g.state(packet / np.linalg.norm(packet), name="ψ")
psi.next = fg.discretize(particle, dt).A @ psi
g.output("probability", abs(psi) ** 2)
probability = fg.run(g, steps=steps)["probability"]
print("the total probability strays from 1 by", np.abs(probability.sum(1) - 1).max())
print(f"chance to be past the barrier after the first bounce: {probability[80, x > 0.5].sum():.2f}")

figure, (barrier, history) = plt.subplots(
    2, sharex=True, height_ratios=[1, 4], layout="constrained"
)
barrier.plot(x, potential)
barrier.set(ylabel="potential")
history.pcolormesh(x, dt * np.arange(steps), probability, cmap="Blues")
history.set(xlabel="position", ylabel="time", title="probability")
figure.savefig("quantum.png")
