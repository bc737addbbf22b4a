"""What a user asks to have exported, checked once for all languages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, listing, suggestion, whole
from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.graph import Graph
from flowgraph.model.paths import Choice
from flowgraph.model.tokens import Token, as_token

Format: TypeAlias = str | FixedPoint
Shapes: TypeAlias = Mapping[str, int | Iterable[int]]
Test: TypeAlias = Mapping[str, ArrayLike] | int


class Request(NamedTuple):
    """The arguments of `export`. A writer turns them into the text of each file, by its path."""

    graph: Graph
    path: Path
    format: Format
    shapes: Mapping[str, tuple[int, ...]]  # of a sample of every input
    like: Mapping[str, Token]  # a typical sample, of some inputs
    choice: Choice  # of outputs and probes
    parameters: Mapping[str, Token]  # the first value of every parameter, by its path
    formats: Mapping[Any, FixedPoint]  # of some nodes, by their keys
    test: Test | None


def typical_samples(graph: Graph, like: Mapping[str, ArrayLike] | None) -> dict[str, Token]:
    """``like=`` as tokens."""
    given = _by_input(graph, "like", like)
    return {name: as_token(value, f"like[{name!r}]") for name, value in given.items()}


def sample_shapes(
    graph: Graph, shapes: Shapes | None, like: Mapping[str, Token]
) -> dict[str, tuple[int, ...]]:
    """The shape of a sample of each input. It is a scalar unless either option says otherwise."""
    found = {name: np.shape(like.get(name, 0.0)) for name in graph.inputs}
    for name, shape in _by_input(graph, "shapes", shapes).items():
        sizes = shape if isinstance(shape, tuple | list) else [shape]
        found[name] = tuple(whole(f"a size in shapes[{name!r}]", size) for size in sizes)
        if name in like and like[name].shape not in ((), found[name]):
            raise DataError(
                f"{name!r} has the shape {found[name]} in shapes, and {like[name].shape} in like. "
                "Give it in one of them."
            )
    return found


def _by_input(graph: Graph, option: str, given: object) -> dict[str, object]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise DataError(f"{option} is {given!r}. Give a dict, by the names of inputs.")
    for name in given:
        if name not in graph.inputs:
            raise DataError(
                f"{option} names {name!r}, which is no input. The inputs are "
                f"{listing(graph.inputs)}.{suggestion(name, graph.inputs)}"
            )
    return dict(given)
