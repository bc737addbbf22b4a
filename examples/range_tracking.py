"""Track a particle from four noisy ranges, with no prior (EE263, lecture 19)."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

bearings = np.deg2rad([-15, 0, 20, 30])
A = np.eye(4) + np.eye(4, k=2)
C = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros((4, 2))])
x, y = fg.sample(fg.GaussianModel(A=A, C=C, Q=0, R=1, x0=[1, -3, -0.04, 0.03], P0=0), 120, seed=19)

estimate = fg.kalman_smoother(fg.GaussianModel(A=A, C=C, Q=0, R=1, P0="diffuse"), y)
system = fg.Realization(A, np.zeros((4, 0)), C, np.zeros((4, 0)))
print("the true start:        ", x[0])
print("by the smoother:       ", estimate.smoothed[0].round(3))
print("by plain least squares:", fg.initial_state(system, y).round(3))
fg.draw(estimate.graphs["smoother"]).save("range_tracking_diagram.png")

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.semilogy(np.linalg.norm((estimate.filtered - x)[:, :2], axis=1), label="error of the filter")
axes.semilogy(np.sqrt(estimate.filtered_cov[:, [0, 1], [0, 1]].sum(1)), label="its expected size")
axes.set(xlabel="time (s)", ylabel="distance")
axes.legend()
figure.savefig("range_tracking.png")
