"""The checkpoint of a `KalmanFilter` as JSON."""

from __future__ import annotations

import math

import numpy as np

from flowgraph.algorithms.estimation.live.filter import Checkpoint, KalmanFilter
from flowgraph.algorithms.estimation.live.guarded import first_states
from flowgraph.architectures.kalman.opened import Guards
from flowgraph.files.saved.json_text import JsonObject, fields, natural, typed, wrong
from flowgraph.files.saved.systems import read_system, write_system
from flowgraph.files.saved.values import Decoder, encode
from flowgraph.model.errors import DataError, listing, one_of
from flowgraph.model.tokens import Token, as_token
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.systems.gaussian import GaussianModel


def write_filter(live: KalmanFilter) -> JsonObject:
    """The model, and all that the filter has learnt."""
    saved = live.__getstate__()
    data = {
        "model": write_system(saved.model),
        "engine": saved.engine,
        "stage": saved.stage,
        "state": encode(saved.state),
        "report": encode(saved.report),
    }
    if saved.guards is not None:
        states = {path: encode(token) for path, token in saved.guard_states.items()}
        data["parts"] = {**saved.guards._asdict(), "states": states}
    return data


def read_filter(data: JsonObject, decoder: Decoder) -> KalmanFilter:
    """Undo `write_filter`."""
    fields(data, "the kalman filter", "model engine stage state report", "parts")
    model = read_system("gaussian model", typed(data["model"], dict, "the model"), decoder)
    assert isinstance(model, GaussianModel)
    n, engine = len(model.x0), one_of("the engine", data["engine"], ENGINES)
    state = _token(data["state"], (1 + n + 2 * n * n,), "'state'", decoder)
    m = math.isqrt(max(0, np.size(as_token(decoder.value(data["report"]), "'report'")) - 1))
    report = _token(data["report"], (1 + m + m * m,), "'report'", decoder)
    parts = _read_parts(data["parts"], n, engine, decoder) if "parts" in data else (None, {})
    live = object.__new__(KalmanFilter)
    live.__setstate__(
        Checkpoint(model, engine, natural(data["stage"], "'stage'"), state, report, *parts)
    )
    return live


def _read_parts(
    data: object, n: int, engine: str, decoder: Decoder
) -> tuple[Guards, dict[str, Token]]:
    data = fields(data, "'parts'", " ".join([*Guards._fields, "states"]))
    guards = Guards(
        natural(data["diffuse_states"], "'diffuse_states'", n + 1),
        typed(data["has_exact_outputs"], bool, "'has_exact_outputs'"),
        typed(data["has_vague_prior"], bool, "'has_vague_prior'"),
    )
    if not (guards.diffuse_states or guards.has_exact_outputs):
        raise DataError("'parts' has neither a diffuse start nor exact sensors. Leave it out.")
    saved, expected = typed(data["states"], dict, "'states'"), first_states(n, guards, engine)
    if odd := saved.keys() ^ expected.keys():
        raise DataError(
            f"'states' and the filter's parts do not agree on {listing(sorted(odd))}. "
            "Give a file that fg.save wrote."
        )
    return guards, {
        path: _token(saved[path], like.shape, repr(path), decoder)
        for path, like in expected.items()
    }


def _token(data: object, shape: tuple[int, ...], what: str, decoder: Decoder) -> Token:
    token = as_token(decoder.value(data), what)
    if token.shape != shape:
        raise wrong(what, data, f"an array of shape {shape}")
    return token
