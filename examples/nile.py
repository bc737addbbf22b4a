"""Fit the two variances of the Nile's level by maximum likelihood, and smooth the series."""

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
fg.draw(estimate.graphs["smoother"]).save("nile_diagram.png")

axes = fg.plot_estimate(estimate, y=flow, times=years)
axes.set(xlabel="year", ylabel="flow ($10^8$ m$^3$)")
axes.figure.savefig("nile.png")
