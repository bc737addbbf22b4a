"""The smoother with a fixed lag, which runs forward only."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.filter import kalman
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.systems.factored import factored, more_rows
from flowgraph.systems.gaussian import GaussianModel
from flowgraph.systems.matrices import each_stage, is_ragged, padded


def fixed_lag_smoother(model: GaussianModel, lag: int, *, level: str = "block") -> Graph:
    """A filter whose state holds the last ``lag`` states too, so that it smooths as it goes.

    Parameters
    ----------
    model : GaussianModel
        A model whose state keeps its size.
    lag : int
        How many samples the estimate lies behind. The cost grows with its cube.
    level : {"block", "rotor"}
        Whether each factorization is one node, or an array of rotors.

    Returns
    -------
    Graph
        The inputs are those of `kalman`. At sample k, ``smoothed`` and ``smoothed_cov`` describe
        ``x[k - lag]``, given ``y[0..k]``. They are zero while k is below ``lag``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)
    >>> graph = fg.architectures.fixed_lag_smoother(model, 1)
    >>> fg.run(graph, {"y": [1, 2]})["smoothed"][:, 0]
    array([0. , 0.8])
    """
    base = factored(model)
    n, size = base.n, base.n * (whole("lag", lag) + 1)
    if is_ragged(model.A):
        raise DataError("the state changes its size. Pad it with zeros, or use fg.kalman_smoother.")
    shift = np.eye(size, k=-n)

    longer = GaussianModel(
        A=each_stage(lambda run: run + shift, padded(base.A, size, size)),
        B=more_rows(model.B, size),
        C=each_stage(lambda run: np.pad(run, [(0, 0), (0, 0), (0, size - run.shape[2])]), model.C),
        D=model.D,
        G=more_rows(base.noise, size),
        Q=1.0,
        R=model.R,
        x0=np.pad(model.x0, (0, size - len(model.x0))),
        P0=padded(model.P0, size, size),
    )
    inner, g = kalman(longer, level=level), Graph("fixed_lag_smoother")
    found = inner(*inputs(g, *inner.inputs))
    outputs(g, smoothed=found.filtered[-n:], smoothed_cov=found.filtered_cov[-n:, -n:])
    return g
