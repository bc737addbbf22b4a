"""One sample of the whole filter, with its matrices and all its states as ports.

A diffuse start and exact sensors keep much beside the mean and the root, and follow it through
both updates. So a live filter that needs them takes whole samples: a measurement is one with
``A = I`` and no noise, and a time step is one whose output is missing.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.kalman.filter import OUTPUTS, filter_graph
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Pin, flatten_graph
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Block, Constant, Delay
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import GaussianModel

_CONSTANTS = ("A", "C", "noiseless", "visibility")
_ROOTS = {"pre-array": "sensor_noise", "time pre-array": "noise"}
"""The blocks that hold a root of the noise, and the inputs that take its place."""

_FAR_ABOVE_THE_NOISE = 1e40


class Guards(NamedTuple):
    """Which parts a filter has beyond the plain ones."""

    diffuse_states: int
    has_exact_outputs: bool
    has_vague_prior: bool


class Opened(NamedTuple):
    """A graph without states, and the first value of each that it had, by its path."""

    graph: Graph
    states: dict[str, Token]


def opened_filter(n: int, m: int, p: int, guards: Guards, wanted: Sequence[str]) -> Opened:
    """The filter of n states, m outputs and p sources of noise, with the ``wanted`` wires it has.

    Each state is an input, and ``next`` before its path is an output. The other inputs are ``y``,
    the matrices, and ``u``, which holds ``B u`` above ``D u``.
    """
    prior = np.full(n, _FAR_ABOVE_THE_NOISE if guards.has_vague_prior else 0.0)
    prior[: guards.diffuse_states] = np.inf
    with_these_parts = GaussianModel(
        A=np.eye(n),
        B=np.eye(n, n + m),
        C=np.ones((m, n)),
        D=np.eye(m, n + m, n),
        G=np.zeros((n, p)),
        Q=0,
        R=0 if guards.has_exact_outputs else 1,
        P0=np.diag(prior),
    )
    more = [name for name in wanted if name not in OUTPUTS]
    return _opened(filter_graph(factored(with_these_parts), "block", more=more), wanted)


def _opened(closed: Graph, wanted: Sequence[str]) -> Opened:
    netlist, g, states = flatten_graph(closed), Graph(closed.name), {}
    given: dict[str, Wire] = {}

    def input_named(name: str) -> Wire:
        if name not in given:
            given[name] = g.input(name)
        return given[name]

    sources = {Pin(None, name): input_named(name) for name in netlist.inputs}
    exits = {Pin(None, name): name for name in wanted}
    placed = {}
    for actor in netlist.actors:
        node, name, path = actor.node, actor.path[-1], "/".join(actor.path)
        if isinstance(node, Delay):
            states[path] = node.state
            sources[Pin(actor, "out")], exits[Pin(actor, "inp")] = input_named(path), f"next {path}"
        elif isinstance(node, Constant) and name in _CONSTANTS:
            sources[Pin(actor, "out")] = input_named(name)
        elif isinstance(node, Block) and name in _ROOTS:
            placed[actor] = g.add(Block(node.layout))
            (root,) = node.coefficients
            g.connect(input_named(_ROOTS[name]), placed[actor][root])
        else:
            placed[actor] = g.add(node)
    sources |= {Pin(actor, wire.port): wire for actor, each in placed.items() for wire in each}
    for link in netlist.links:
        if link.target in exits:
            g.output(exits[link.target], sources[link.source])
        elif link.target.actor is not None:
            g.connect(sources[link.source], placed[link.target.actor][link.target.port])
    return Opened(g, states)
