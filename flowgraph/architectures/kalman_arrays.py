"""The square-root Kalman filter: an outer-inner array feeding the inverse of its outer factor."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, is_complex, require, squared_size
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Token
from flowgraph.nodes import RQ, Block, Constant, Delay, Gain, Slice, Stack, TriangularSolve
from flowgraph.systems.covariance import square_root
from flowgraph.systems.gaussian import MATRICES, GaussianModel, first_stage, input_size
from flowgraph.systems.matrices import each_stage


def kalman(model: GaussianModel, *, level: str = "block") -> Graph:
    """The Kalman filter of a model. Input ``y``, and ``u`` if the model has ``B`` or ``D``.

    The outputs are ``predicted`` and ``predicted_cov`` (before the sample is seen), ``filtered``
    and ``filtered_cov`` (after), ``innovations``, and each sample's term of the ``loglikelihood``.
    """
    if not isinstance(model, GaussianModel):
        raise DataError(f"the model is a {type(model).__name__}. Make one with fg.GaussianModel.")
    graph = Graph("kalman")
    signals = [graph.input(name) for name in ("y", "u")[: 1 if input_size(model) is None else 2]]
    array = graph.add(_outer_inner_array(model, level), name="outer-inner")
    inverse = graph.add(_inverse_outer(model), array.Bo, array.Do, *signals, name="inverse outer")
    graph.output("predicted", inverse.x)
    graph.output("predicted_cov", graph.add(covariance, array.M).out)
    graph.output("filtered", inverse.x + array.Bf @ inverse.e)
    graph.output("filtered_cov", graph.add(covariance, array.Mf).out)
    graph.output("innovations", inverse.innovation)
    graph.output("loglikelihood", graph.add(log_density, array.Do, inverse.e).out)
    return graph


def _outer_inner_array(model: GaussianModel, level: str) -> Graph:
    """``[A M, G sqrt Q, 0; C M, 0, sqrt R]`` becomes ``[0, M', Bo; 0, 0, Do]``.

    The rows ``[M, 0, 0]``, the error of the present state, are taken along and become
    ``[Mf, Bf]``: the part of that error that the innovation leaves, and the part that it explains.
    """
    m, n = first_stage(model.C).shape
    noise = square_root(model.Q)
    if model.G is not None:
        noise = each_stage(np.matmul, model.G, noise)
    p = first_stage(noise).shape[1]

    graph = Graph("outer-inner")
    M = graph.add(Delay(square_root(model.P0)), name="M")
    pre = graph.add(
        Block([["AM", "G√Q", 0], ["CM", 0, "√R"]]),
        graph.add(Gain(model.A), M.out, name="A").out,
        graph.add(Constant(noise), name="G√Q").out,
        graph.add(Gain(model.C), M.out, name="C").out,
        graph.add(Constant(square_root(model.R)), name="√R").out,
        name="pre-array",
    )
    error = graph.add(Stack(axis=1), M.out, graph.add(Constant(np.zeros((n, p + m))), name="0").out)
    occupied = np.ones((n + m, n + p + m), bool)
    occupied[:n, n + p :] = occupied[n:, n : n + p] = False
    occupied[n:, n + p :] = np.triu(occupied[n:, n + p :])
    if model.G is None:
        occupied[:n, n : n + p] = np.triu(occupied[:n, n : n + p])
    post = graph.add(at_level(RQ(along=True), level, occupied, along=n), pre.out, error.out)
    parts = {
        name: graph.add(Slice(index), wire, name=name).out
        for name, wire, index in [
            ("M'", post.out, np.s_[:n, p : p + n]),
            ("Bo", post.out, np.s_[:n, p + n :]),
            ("Do", post.out, np.s_[n:, p + n :]),
            ("Mf", post.along_out, np.s_[:, : p + n]),
            ("Bf", post.along_out, np.s_[:, p + n :]),
        ]
    }
    graph.connect(parts.pop("M'"), M.inp)
    parts |= {"M": M.out, "Do": graph.add(regular, parts["Do"]).out}
    for name, wire in parts.items():
        graph.output(name, wire)
    return graph


def _inverse_outer(model: GaussianModel) -> Graph:
    """``e = Do^-1 (y - C x - D u)`` and ``x' = A x + B u + Bo e``."""
    graph = Graph("inverse outer")
    Bo, Do, y = graph.input("Bo"), graph.input("Do"), graph.input("y")
    start = model.x0 + 0j if _has_complex_matrix(model) else model.x0
    x = graph.add(Delay(start), name="x")
    expected = graph.add(Gain(model.C), x.out, name="C").out
    advanced = graph.add(Gain(model.A), x.out, name="A").out
    if input_size(model) is not None:
        u = graph.input("u")
        if model.D is not None:
            expected = expected + graph.add(Gain(model.D), u, name="D").out
        if model.B is not None:
            advanced = advanced + graph.add(Gain(model.B), u, name="B").out
    innovation = graph.add(observation, y).out - expected
    e = graph.add(TriangularSolve(), Do, innovation, name="Do⁻¹").out
    graph.connect(advanced + Bo @ e, x.inp)
    graph.output("x", x.out)
    graph.output("innovation", innovation)
    graph.output("e", e)
    return graph


def _has_complex_matrix(model: GaussianModel) -> bool:
    values: list[Any] = [getattr(model, name) for name in MATRICES]
    return any(np.iscomplexobj(v.runs[0] if isinstance(v, Stages) else v) for v in values)


@node
def observation(y: Token) -> Token:
    """A sample as a vector."""
    require(np.all(np.isfinite(y)), message="y holds NaN or infinity. Give finite observations.")
    return np.atleast_1d(y)


@node
def regular(Do: Token) -> Token:
    """Pass the root of the innovation's covariance on, unless it is singular up to rounding."""
    require(
        np.all(
            (np.diagonal(Do).real > 1e-14 * np.sum(abs(Do), axis=1)) | np.isnan(np.diagonal(Do))
        ),
        message="C P C' + R is singular: the model knows some combination of the outputs exactly. "
        "Give R a positive variance there, or drop that output.",
    )
    return Do


@node
def covariance(root: Token) -> Token:
    """``root @ root'``."""
    return root @ conjugate(root.T)


@node
def log_density(Do: Token, e: Token) -> Token:
    """The log-density of the innovation ``Do e``: real Gaussian, or circular if it is complex."""
    spread = 2 * np.sum(np.log(np.diagonal(Do).real)) + np.sum(squared_size(e))
    if is_complex(e):
        return -(len(e) * math.log(math.pi) + spread)
    return -0.5 * (len(e) * math.log(2 * math.pi) + spread)
