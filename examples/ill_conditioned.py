"""Two precise, nearly equal measurements: the covariance form fails, and the array does not.

The judge is mpmath (pip install mpmath), at 80 digits.
"""

import matplotlib.pyplot as plt
import mpmath
import numpy as np

import flowgraph as fg

gaps, errors = 10.0 ** -np.arange(1, 13), []
for gap in gaps:
    C, R = np.array([[1, 1, 1], [1, 1, 1 + gap]]), gap**2 * np.eye(2)
    with mpmath.workdps(80):
        rows = mpmath.matrix(C)
        exact = np.array(((mpmath.eye(3) + rows.T * rows / R[0, 0]) ** -1).tolist(), float)
    textbook = np.eye(3) - C.T @ np.linalg.pinv(C @ C.T + R, rcond=0) @ C
    estimate = fg.kalman_filter(fg.GaussianModel(A=np.eye(3), C=C, Q=0, R=R, P0=1), [[0, 0]])
    errors.append([np.abs(P - exact).max() for P in (textbook, estimate.filtered_cov[0])])
    print(f"gap {gap:.0e}: covariance form {errors[-1][0]:.0e}, array {errors[-1][1]:.0e}")
fg.draw(estimate.graphs["kalman"].nodes["outer-inner"].node).save("ill_conditioned_diagram.png")

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.loglog(gaps, errors, "o-", label=["covariance form", "square-root array"])
axes.set(xlabel="gap between the measurements", ylabel="error of the covariance")
axes.legend()
figure.savefig("ill_conditioned.png")
