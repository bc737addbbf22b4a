"""Error and loss of orthogonality against bits, for QR-RLS and the Kalman array."""

import numpy as np
from matplotlib.figure import Figure

import flowgraph as fg
from flowgraph import architectures, nodes

rng = np.random.default_rng(0)
BITS = [8, 12, 16, 20, 24]


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


X = rng.standard_normal((16, 3))
data = {"x": X, "d": X @ [1, -0.5, 0.25] + 0.1 * rng.standard_normal(16)}


def rls(run):
    """An orthogonal triangle keeps the inner products of the columns that it was fed."""
    weights = run(architectures.rls(3), data)["weights"][-1]
    R = run(architectures.gentleman_kung(3), {"row": X})["triangle"][-1]
    return distance(weights, np.linalg.lstsq(X, data["d"])[0]), distance(R.T @ R, X.T @ X)


A, C = np.array([[0.9, 0.3], [-0.2, 0.8]]), np.array([[1.0, 0.5]])
model = fg.GaussianModel(A=A, C=C, Q=0.3, R=1, P0=1)
y = fg.sample(model, 12, seed=1)[1]


def kalman(run):
    """An orthogonal array takes each covariance to the next exactly as the Riccati equation does."""
    found = run(architectures.kalman(model, level="rotor"), {"y": y})
    P = found["predicted_cov"]
    filtered = P - P @ C.T @ C @ P / (C @ P @ C.T + 1)
    return (
        distance(found["filtered"], fg.kalman_filter(model, y).filtered),
        distance(P[1:], (A @ filtered @ A.T + 0.3 * np.eye(2))[:-1]),
    )


ROTORS = {
    "exact rotor": lambda graph, bits: graph,
    "CORDIC, 12 iterations": lambda graph, bits: fg.replace_rotors(
        graph, nodes.CordicRotor, iterations=12
    ),
    "contractive": lambda graph, bits: fg.replace_rotors(
        graph, nodes.ContractiveRotor, loss=2.0**-bits
    ),
}


def runner(rotors, bits):
    form = fg.FixedPoint(6, bits)
    return lambda graph, inputs: fg.run_rounded(rotors(graph, bits), inputs, format=form)


figure = Figure(figsize=(9, 6), layout="constrained")
grid = figure.subplots(2, 2, sharex=True, sharey=True)
for column, (title, judge) in zip(
    grid.T, {"QR-RLS": rls, "Kalman array": kalman}.items(), strict=True
):
    for (name, rotors), marker in zip(ROTORS.items(), "os^", strict=True):
        found = np.array([judge(runner(rotors, bits)) for bits in BITS])
        print(f"{title}, {name}: error {found[-1, 0]:.1e} with {BITS[-1]} bits")
        for axes, values in zip(column, found.T, strict=True):
            axes.semilogy(BITS, values, marker=marker, label=name)
    column[0].set(title=title)
    column[1].set(xlabel="fraction bits", xticks=BITS)
grid[0, 0].set(ylabel="relative error")
grid[1, 0].set(ylabel="loss of orthogonality")
grid[0, 0].legend()
figure.savefig("word_length.png")
