"""Graphs that serve every long system of some sizes, since its matrices are their inputs.

A graph keeps what the scheduler has learnt of it. To build and record a new one takes as long as
tens of thousands of compiled stages do.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Hashable, Mapping

import numpy as np

from flowgraph.architectures.sweeps import Stagewise
from flowgraph.architectures.wiring import rebuilt
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, flatten_graph
from flowgraph.model.node import Node
from flowgraph.model.stages import Stages
from flowgraph.scheduler.results import stages_of
from flowgraph.scheduler.run import run
from flowgraph.systems.matrices import is_ragged, transposed

LONG = 256
"""Stages that are compiled at once. Fewer get a new graph, or a later call would change engines."""

_COSTLY_COPY = 50_000  # stages, from which copying takes long enough for code that needs no copy


def shared_outputs(
    build: Callable[..., Graph], *settings: Hashable, engine: str, **inputs: Stages
) -> dict[str, Stages]:
    """The outputs of the graph ``build(*settings)``, whose inputs are matrices by stage."""
    turned = frozenset(name for name, stages in inputs.items() if _lies_transposed(stages))
    is_long = max(map(len, inputs.values())) >= LONG
    graph = _kept(build, settings, turned) if is_long else build(*settings)
    stored = {name: x.map(transposed) if name in turned else x for name, x in inputs.items()}
    return _outputs(graph, engine, stored)


def swept(
    build: Callable[..., Graph], T: Stagewise, *settings: Hashable, engine: str
) -> dict[str, Stages]:
    """The outputs of ``build(T, *settings)``, a graph that depends on no number in ``T``."""
    stages = dict(zip("ABCD", T[:4], strict=True))
    if len(T.D) < LONG or any(map(is_ragged, stages.values())):
        return _outputs(build(T, *settings), engine, {})
    shapes = tuple(x[0].shape for x in stages.values())
    return shared_outputs(_for_shapes, build, shapes, T.level, settings, engine=engine, **stages)


def _for_shapes(
    build: Callable[..., Graph],
    shapes: tuple[tuple[int, int], ...],
    level: str,
    settings: tuple[Hashable, ...],
) -> Graph:
    A, B, C, D = (Stages.repeat(np.zeros(shape), 1) for shape in shapes)
    graph = build(Stagewise(A, B, C, D, level), *settings)
    return _with_inputs(graph, {"A": A, "B": B, "C": C, "D": D})


def _with_inputs(graph: Graph, stages: Mapping[str, Stages]) -> Graph:
    """A flat copy, whose nodes take these very coefficients from inputs of those names."""
    names, netlist = {id(x): name for name, x in stages.items()}, flatten_graph(graph)

    def opened(actor: Actor) -> Node:
        node, given = actor.node, actor.behaviour.coefficients
        assert isinstance(node, Node)
        kept = {port: x for port, x in given.items() if id(x) not in names}
        if len(kept) < len(given):  # an argument that is no coefficient is a port
            node = copy.copy(node)
            vars(node)["coefficients"] = kept
        return node

    flat = rebuilt(netlist, opened)
    inputs = {name: flat.input(name) for name in stages}
    for actor in netlist.actors:
        for port, x in actor.behaviour.coefficients.items():
            if id(x) in names:
                flat.connect(inputs[names[id(x)]], flat.nodes[actor.name][port])
    return flat


def _outputs(graph: Graph, engine: str, inputs: Mapping[str, Stages]) -> dict[str, Stages]:
    result = run(graph, inputs, engine=engine)
    return {name: stages_of(result, name) for name in result}


def _lies_transposed(stages: Stages) -> bool:
    """Whether it holds the transposes of packed matrices, as the ``.T`` of a system does."""
    longest = max(stages.runs, key=len)
    if len(longest) < _COSTLY_COPY or longest.ndim != 3:
        return False
    return bool(longest[0].flags.f_contiguous and not longest[0].flags.c_contiguous)


@functools.lru_cache(maxsize=64)
def _kept(
    build: Callable[..., Graph], settings: tuple[Hashable, ...], turned: frozenset[str]
) -> Graph:
    """The graph, taking the transposes of some inputs. Compiled code reads only packed samples."""
    inner = build(*settings)
    if not turned:
        return inner
    g = Graph(inner.name)
    placed = g.add(inner, *(g.input(n).T if n in turned else g.input(n) for n in inner.inputs))
    for name in inner.outputs:
        g.output(name, placed[name])
    return g
