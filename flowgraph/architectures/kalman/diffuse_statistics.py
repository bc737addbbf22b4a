"""The fields of an estimate after a diffuse start: those given ``d``, and what is known of ``d``."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.diffuse import KNOWLEDGE, Knowledge, living, reach
from flowgraph.architectures.kalman.gaps import inverse
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.architectures.kalman.rounding import EPSILON, row_sizes
from flowgraph.architectures.kalman.statistics import check_finite, log_density
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, is_complex, squared_size
from flowgraph.model.tokens import Token
from flowgraph.systems.factored import MODEST


def diffuse_statistics() -> Graph:
    """The fields of an estimate, and three that tell how far the start has come.

    ``error`` is the relative error that rounding has left in ``d``. Once the start is ``spent``, a
    plain filter can go on from the mean ``predicted`` and the root ``start_root``.
    """
    g = Graph("statistics")
    A, C, x, xf, Cx, innovation = inputs(g, "A", "C", "x", "xf", "Cx", "innovation")
    M, Mf, spread, Do, Bf = inputs(g, "M", "Mf", "spread", "Do", "Bf")
    N, N_terms, Nf, Nf_terms, E = inputs(g, "N", "N_terms", "Nf", "Nf_terms", "E")
    prior = Knowledge(*inputs(g, *(f"prior_{name}" for name in KNOWLEDGE)))
    d = Knowledge(*inputs(g, *KNOWLEDGE))
    alive, unknown, reached, rounding = inputs(g, "alive", "unknown", "reached", "rounding")

    outputs(g, predicted=x + N @ prior.mean)
    outputs(g, predicted_cov=marginal(M, N, prior.root, prior.flat, reached))
    still_reached = reach(Nf, Nf_terms, d.root, living(d.null, alive), rounding)
    outputs(g, filtered=xf + Nf @ d.mean)
    outputs(g, filtered_cov=marginal(Mf, Nf, d.root, d.flat, still_reached))
    CN = C @ N
    shift = CN @ prior.mean
    outputs(g, expected=Cx + shift, innovations=innovation - shift)
    outputs_reached = reach(CN, abs(C) @ N_terms, prior.root, unknown, rounding)
    outputs(g, innovation_cov=marginal(spread, CN, prior.root, prior.flat, outputs_reached))
    gain = (Bf + (Nf @ d.root) @ (E @ d.root).conj().T) @ inverse(Do)
    outputs(g, filter_gain=gain, predictor_gain=A @ gain)
    outputs(g, loglikelihood=diffuse_density(Do, *inputs(g, "residual", "deviance")))
    outputs(g, error=g.input("share") * EPSILON / rounding)
    of_d = N @ prior.root
    outputs(g, start_root=np.hstack([M, of_d]))
    outputs(g, spent=is_spent(M, of_d, unknown, g.input("visibility")))
    return g


@node
def is_spent(M: Token, of_d: Token, unknown: Token, visibility: Token) -> Token:
    """Whether no state is unknown, and ``d`` leaves none much more uncertain than noise does."""
    is_modest = visibility * row_sizes(of_d) <= MODEST * (1 + visibility * row_sizes(M))
    return np.where(np.all(is_modest) & np.all(unknown == 0), 1.0, 0.0)


@node
def marginal(M: Token, N: Token, root: Token, flat: Token, reached: Token) -> Token:
    """The covariance of ``M a + N d``, which is infinite where an unknown direction reaches."""
    of_d = N @ root
    # The check is on the roots, so that a run for the likelihood alone needs neither product.
    check_finite(np.sum(squared_size(M), axis=1) + np.sum(squared_size(of_d), axis=1))
    finite = M @ conjugate(M.T) + of_d @ conjugate(of_d.T)
    return with_infinity(finite, N @ flat, reached)


def with_infinity(finite: Token, unknown: Token, reached: Token) -> Token:
    """The limit of ``finite + κ unknown unknown'``, in the rows that are ``reached`` at all."""
    sizes = np.where(np.any(reached != 0, axis=1), row_sizes(unknown), 0.0)
    directions = unknown * np.where(sizes > 0, 1 / np.where(sizes > 0, sizes, 1.0), 0.0)[:, None]
    overlap = directions @ conjugate(directions.T)
    # Between two infinite variances, a correlation whose square is lost beside 1 counts as none.
    is_infinite = squared_size(overlap) > EPSILON
    return np.where(is_infinite, np.where(overlap.real < 0, -np.inf, np.inf), finite)


@node
def diffuse_density(Do: Token, residual: Token, deviance: Token) -> Token:
    """A sample's term of the log-likelihood, with what it has added to the deviance of ``d``."""
    density: Token = log_density(Do, residual) - (1.0 if is_complex(residual) else 0.5) * deviance
    return density
