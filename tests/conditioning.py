"""Exact Gaussian conditioning in high precision, and random models with every condition."""

import mpmath
import numpy as np
from support import low_rank, normal

VAST, FAINT = mpmath.mpf(10) ** 60, mpmath.mpf(10) ** -60


def exact(array):
    return np.frompyfunc(lambda z: mpmath.mpc(z.real, z.imag), 1, 1)(np.asarray(array, complex))


def rounded(array):
    return np.asarray(array).astype(complex)


def random_case(seed, count=6):
    """A model's arguments, the roots of its covariances, and signals that it can have produced."""
    rng = np.random.default_rng(seed)
    is_complex, ragged, singular, diffuse = (seed % k == k - 1 for k in (5, 3, 2, 4))
    diffuse |= seed % 8 == 2
    n, m = (
        rng.integers(0, 4, count + 1) if ragged else [rng.integers(1, 4)] * (count + 1)
        for _ in "nm"
    )

    def root(size):
        # Quarters, so that a covariance is exactly the square of its root.
        rank = rng.integers(0, size + 1) if singular else size + 2
        return (
            np.round(4 * normal(rng, (size, rank), is_complex)) / 4
            + (not singular) * np.eye(size, rank) / 8
        )

    def matrix(rows, columns):
        return normal(rng, (rows, columns), is_complex) * (rng.random((rows, columns)) > 0.15)

    stages = range(count)
    model = {
        "A": [matrix(n[k + 1], n[k]) for k in stages],
        "B": [matrix(n[k + 1], 2) for k in stages],
        "C": [matrix(m[k], n[k]) for k in stages],
        "D": [matrix(m[k], 2) for k in stages],
        "G": [low_rank(rng, n[k + 1], 2, 2, is_complex) for k in stages],
        "x0": normal(rng, n[0], is_complex),
    }
    roots = {"Q": [root(2) for _ in stages], "R": [root(m[k]) for k in stages], "P0": root(n[0])}
    flat = diffuse & (rng.random(n[0]) < 0.8)
    roots["P0"][flat] = 0
    model |= {name: [x @ x.conj().T for x in roots[name]] for name in "QR"}
    model["P0"] = np.where(np.diag(flat), np.inf, roots["P0"] @ roots["P0"].conj().T)
    u, y = normal(rng, (count, 2)), []
    x = model["x0"] + roots["P0"] @ normal(rng, roots["P0"].shape[1]) + flat * normal(rng, n[0])
    for k in stages:
        v, w = (roots[name][k] @ normal(rng, roots[name][k].shape[1]) for name in "RQ")
        y.append(
            np.where(rng.random(m[k]) < 0.25, np.nan, model["C"][k] @ x + model["D"][k] @ u[k] + v)
        )
        x = model["A"][k] @ x + model["B"][k] @ u[k] + model["G"][k] @ w
    return model, y, u, is_complex


def condition(model, y, u, is_complex):
    """Condition the joint distribution of all states and outputs on one number after another."""
    with mpmath.workdps(250):
        prior = exact(np.where(np.isinf(model["P0"]), 0, model["P0"]))
        prior += np.diag(np.isinf(np.diagonal(model["P0"]))) * VAST
        mean, cov, states, outputs = exact(model["x0"]), prior, [], []

        def append(place, matrix, shift, noise):
            nonlocal mean, cov
            cross = matrix @ cov[place]
            own = cross[:, place] @ matrix.conj().T + noise
            mean = np.concatenate([mean, matrix @ mean[place] + shift])
            cov = np.block([[cov, cross.conj().T], [cross, own]])
            return slice(len(mean) - len(matrix), len(mean))

        here = slice(0, len(mean))
        for k in range(len(y)):
            A, B, C, D, G, Q, R = (exact(model[name][k]) for name in "ABCDGQR")
            states.append(here)
            outputs.append(append(here, C, D @ exact(u[k]), R))
            here = append(here, A, B @ exact(u[k]), G @ Q @ G.conj().T)

        found, total = {}, 0

        def note(name, place):
            found.setdefault(name, []).append((rounded(mean[place]), rounded(cov[place, place])))

        for k, sample in enumerate(y):
            note("predicted", states[k])
            note("expected", outputs[k])
            for i, value in enumerate(sample, outputs[k].start):
                variance = cov[i, i].real
                if np.isnan(value) or variance < FAINT:
                    continue
                surprise, gain = exact(value) - mean[i], cov[:, i] / variance
                spread = (
                    mpmath.log(variance / VAST)
                    if variance > VAST**0.5
                    else mpmath.log(variance) + abs(surprise) ** 2 / variance
                )
                total -= (
                    spread + mpmath.log(mpmath.pi)
                    if is_complex
                    else (spread + mpmath.log(2 * mpmath.pi)) / 2
                )
                mean, cov = mean + gain * surprise, cov - np.outer(gain, cov[i])
            note("filtered", states[k])
        for place in states:
            note("smoothed", place)
        return found, float(total)
