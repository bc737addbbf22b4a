"""A live filter while it needs the parts for a diffuse start or for exact sensors."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.estimation.accuracy import CAUSES, Losses
from flowgraph.algorithms.estimation.handover import HANDOVER
from flowgraph.algorithms.estimation.live.arguments import Tokens
from flowgraph.algorithms.estimation.live.steps import Step
from flowgraph.architectures.kalman.opened import Guards, opened_filter
from flowgraph.architectures.kalman.statistics import covariance
from flowgraph.architectures.kalman.steps import packed, reported
from flowgraph.model.primitives import conjugate, triangularize
from flowgraph.model.tokens import Array, Token
from flowgraph.systems.covariance import is_singular
from flowgraph.systems.factored import Factored

_WANTED = (
    *("predicted", "predicted_cov", "innovations", "innovation_cov", "loglikelihood"),
    *("e", "residual", "impossible", *CAUSES, *HANDOVER),
)


@functools.lru_cache(maxsize=64)
def _sample(n: int, m: int, p: int, guards: Guards, engine: str) -> tuple[Step, dict[str, Token]]:
    """A diffuse start is mostly spent in less time than it takes to compile."""
    graph, states = opened_filter(n, m, p, guards, _WANTED)
    return Step(graph, engine, at_once=not guards.diffuse_states), states


@functools.lru_cache(maxsize=64)
def _idle(n: int) -> Tokens:
    """The inputs of a sample in which no time passes, and nothing is seen."""
    no_time = {"A": np.eye(n), "noise": np.zeros((n, 1))}
    no_sensor = {"C": np.zeros((1, n)), "sensor_noise": np.ones((1, 1)), "noiseless": np.zeros(1)}
    return {**no_time, **no_sensor, "y": np.full(1, np.nan)}


def first_states(n: int, guards: Guards, engine: str) -> dict[str, Token]:
    """The states that a filter with these parts has, by their paths, for no model in particular."""
    return dict(_sample(n, 1, 1, guards, engine)[1])


class Outcome(NamedTuple):
    """A filter after a call."""

    state: Array
    """What `packed` gives. During a diffuse start, its root is left at zero."""
    guarded: Guarded | None
    losses: Losses


class Guarded(NamedTuple):
    """The parts that a filter has, and all their states. It never changes."""

    model: Factored
    engine: str
    guards: Guards
    states: Mapping[str, Token]

    @classmethod
    def starting(cls, model: Factored, engine: str, *, is_exact: bool) -> Guarded:
        """At the prior of a model.

        Exact sensors can join at any time, but the part for a vague prior cannot. Only a model
        that has such sensors itself tells what is vague beside them.
        """
        is_vague = model.has_vague_prior and is_singular(model.model.R)
        guards = Guards(model.diffuse_states, is_exact or is_vague, is_vague)
        own = {"x": model.x0, "M": model.root, "N": model.unknown, "terms of N": model.unknown}
        states = {
            path: own.get(path.rpartition("/")[2], first)
            for path, first in first_states(model.n, guards, engine).items()
        }
        if guards.has_vague_prior:
            states["modest prior/outer-inner/M"] = model.with_modest_prior().root
        return cls(model, engine, guards, states)

    def with_exact_sensors(self) -> Guarded:
        """The same filter, which follows its rounding from here on."""
        if self.guards.has_exact_outputs:
            return self
        guards = self.guards._replace(has_exact_outputs=True)
        added = first_states(self.model.n, guards, self.engine)
        return self._replace(guards=guards, states={**added, **self.states})

    def predict(self, total: Token, step: Tokens) -> Outcome:
        """After the time step that `read_time_step` gives. ``total`` is the log-likelihood so far."""
        return self._outcome(total, self._run(step))

    def update(self, total: Token, measurement: Tokens, noiseless: Array) -> tuple[Outcome, Array]:
        """After the measurement that `read_measurement` gives, and what is `reported` of it."""
        found = self._run(measurement | {"noiseless": noiseless})
        white = found["residual" if self.guards.diffuse_states else "e"]
        report = reported(white, found["innovations"], found["innovation_cov"])
        report[0] -= found.get("impossible", 0.0)
        return self._outcome(total, found), report

    def _run(self, given: Tokens) -> dict[str, Token]:
        """One sample, in which whatever is not given changes nothing."""
        n = self.model.n
        tokens = {**_idle(n), **given, **self.states, "visibility": self.model.visibility}
        m, p = len(tokens["y"]), tokens["noise"].shape[1]
        driven = [
            given[name] @ given["u"] if name in given else np.zeros(rows)
            for name, rows in (("B", n), ("D", m))
        ]
        tokens["u"] = np.concatenate(driven)
        step, _ = _sample(n, m, p, self.guards, self.engine)
        return step.run({name: tokens[name] for name in step.graph.inputs})

    def _outcome(self, total: Token, found: Mapping[str, Token]) -> Outcome:
        after = self._replace(states={path: found[f"next {path}"] for path in self.states})
        losses = {cause: float(found[name]) for name, cause in CAUSES.items() if name in found}
        total = total + found["loglikelihood"]
        if self.guards.diffuse_states:
            return after.read_off(total, losses)
        x, M = after.states["inverse outer/x"], after.states["outer-inner/M"]
        with np.errstate(all="ignore"):
            return Outcome(packed(total, x, M, covariance(M)), after, losses)

    def read_off(self, total: Token, losses: Losses) -> Outcome:
        """The mean and the covariance of a diffuse start, from an idle sample. It goes once spent."""
        n, now = self.model.n, self._run({})
        x, P = now["predicted"], now["predicted_cov"]
        # With exact sensors, the plain filter would not know the rounding so far.
        if self.guards.has_exact_outputs or not now["spent"]:
            return Outcome(packed(total, x, np.zeros((n, n)), P), self, losses)
        root = conjugate(triangularize(conjugate(now["start_root"].T), pivots=n)[:n].T)
        return Outcome(packed(total, x, root, P), None, losses)
