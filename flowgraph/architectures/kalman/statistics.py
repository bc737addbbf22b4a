"""What a user reads off the filter, and the filter itself does not need."""

from __future__ import annotations

import math

import numpy as np

from flowgraph.architectures.kalman.gaps import inverse
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, is_complex, require, squared_size
from flowgraph.model.tokens import Token

_OVERFLOW = (
    "the filter overflows: a value goes beyond 1e308. Rescale the model, and check that A has no "
    "unstable mode which C does not see."
)


def statistics() -> Graph:
    """The covariances, the gains and the log-likelihood, from the roots and the outer factor."""
    g = Graph("statistics")
    M, Mf, spread, Do, Bf, Bo, e = inputs(g, "M", "Mf", "spread", "Do", "Bf", "Bo", "e")
    outputs(g, predicted_cov=covariance(M), filtered_cov=covariance(Mf))
    outputs(g, innovation_cov=covariance(spread))
    filter_gain, predictor_gain = gains(Do, Bf, Bo)
    outputs(g, filter_gain=filter_gain, predictor_gain=predictor_gain)
    outputs(g, loglikelihood=log_density(Do, e))
    return g


def check_finite(token: Token) -> Token:
    """The token, unless it has overflowed."""
    require(np.all(np.isfinite(token)), message=_OVERFLOW)
    return token


@node
def covariance(root: Token) -> Token:
    """``root @ root'``."""
    product = root @ conjugate(root.T)
    check_finite(np.diagonal(product))
    return product


@node(writes=("filter_gain", "predictor_gain"))
def gains(Do: Token, Bf: Token, Bo: Token) -> tuple[Token, Token]:
    """``Bf Do^-1`` and ``Bo Do^-1``."""
    whitening = inverse(Do)
    return Bf @ whitening, Bo @ whitening


@node
def log_density(Do: Token, e: Token) -> Token:
    """The log-density of the innovation ``Do e``, over the outputs that have a pivot."""
    pivots = np.diagonal(Do).real
    spread: Token = 2 * np.sum(np.log(np.where(pivots > 0, pivots, 1.0))) + np.sum(squared_size(e))
    count: Token = np.sum(np.where(pivots > 0, 1.0, 0.0))
    if is_complex(e):
        return -(count * math.log(math.pi) + spread)
    return -0.5 * (count * math.log(2 * math.pi) + spread)
