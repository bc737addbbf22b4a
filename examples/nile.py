"""Fit the two variances of the Nile's level by maximum likelihood, and smooth the series."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize

import flowgraph as fg
from flowgraph.data import nile

years, flow = nile()


def model(log_variances):
    Q, R = np.exp(log_variances)
    return fg.GaussianModel(A=1, C=1, Q=Q, R=R, P0="diffuse")


best = scipy.optimize.minimize(
    lambda v: -fg.loglikelihood(model(v), flow, engine="native"), [7, 9], method="Nelder-Mead"
)
print("Q and R:", np.exp(best.x).round(), " log-likelihood:", round(-best.fun, 4))

estimate = fg.kalman_smoother(model(best.x), flow)
level, spread = estimate.smoothed[:, 0], 2 * np.sqrt(estimate.smoothed_cov[:, 0, 0])
fg.draw(estimate.graphs["smoother"]).save("nile_diagram.png")

figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
axes.plot(years, flow, ".", color="0.4", label="measured")
axes.plot(years, level, label="smoothed")
axes.fill_between(years, level - spread, level + spread, alpha=0.2)
axes.set(xlabel="year", ylabel="flow ($10^8$ m$^3$)")
axes.legend()
figure.savefig("nile.png")
