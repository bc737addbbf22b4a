"""The modes of a Boeing 747 in level flight, and an LQG autopilot against gusts.

The matrices are those of lecture 14 in Stephen Boyd's EE263 notes.
"""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg
from flowgraph import architectures

A = np.array(
    [
        [-0.003, 0.039, 0, -0.322],
        [-0.065, -0.319, 7.74, 0],
        [0.020, -0.101, -0.429, 0],
        [0, 0, 1, 0],
    ]
)
B = np.array([[0.01, 1], [-0.18, -0.04], [-1.16, 0.598], [0, 0]])  # elevator, thrust
C = np.array([[1, 0, 0, 0], [0, -1, 0, 7.74]])  # speed, climb rate
wind, dt = -A[:, :2], 0.5

plane = fg.ContinuousSystem(A, B, C)
print("phugoid and short period:", fg.poles(plane).round(4)[::-2])
fg.draw(fg.modal_form(plane)).save("boeing_747_modes.png")

sampled = fg.discretize(plane, dt)
gusts = fg.discretize_noise(A, 10 * wind @ wind.T, dt)
model = fg.GaussianModel(A=sampled.A, B=sampled.B, C=C, Q=gusts, R=0.25, P0=0)

loop = fg.Graph("autopilot")
plant = loop.add(architectures.plant(model, seed=747))
estimator = loop.add(architectures.kalman(model), plant.y)
u = loop.add(fg.lq_control(sampled.A, sampled.B, C.T @ C, 10).graph, estimator.filtered).u
loop.connect(u, plant.u)
loop.connect(u, estimator.u)
loop.output("x", plant.x)
fg.draw(loop, depth=0).save("boeing_747_diagram.png")

flights = {
    "controls fixed": fg.sample(model, 1200, u=np.zeros((1200, 2)), seed=747)[0] @ C.T,
    "autopilot": fg.run(loop, steps=1200)["x"] @ C.T,
}
figure, rows = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
for name, y in flights.items():
    print(f"{name}: rms speed and climb rate", y.std(0).round(2))
    for axes, signal, label in zip(rows, y.T, ("speed (ft/s)", "climb rate (ft/s)"), strict=True):
        axes.plot(dt * np.arange(len(y)), signal, label=name, linewidth=1)
        axes.set_ylabel(label)
rows[1].set_xlabel("time (s)")
figure.legend(handles=rows[0].lines, loc="outside upper center", ncols=2)
figure.savefig("boeing_747.png")
