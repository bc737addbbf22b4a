"""What each firing does to the matrix of an orthogonal array, and what its blocks are called."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from flowgraph import nodes
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.stages import Varying
from flowgraph.model.tokens import Token
from flowgraph.nodes.blocks import Triangularization
from flowgraph.nodes.rails import FromRails, ToRails
from flowgraph.scheduler.records import Firing
from flowgraph.view.replay.stories import graph_at
from flowgraph.view.replay.texts import Texts

_MOST_ENTRIES = 400  # of a matrix that the page shows


class Change(NamedTuple):
    """An entry, and the numbers of its texts before and after a firing."""

    row: int
    column: int
    before: int
    after: int


class NamedBlock(NamedTuple):
    name: str
    top: int
    bottom: int
    left: int
    right: int


class Touch(NamedTuple):
    """A firing's part in one stage of an array: it ``turns``, or it names ``pre`` or ``post``."""

    array: int
    stage: int
    role: str
    changes: Sequence[Change] = ()
    blocks: Sequence[NamedBlock] = ()


class Arrays:
    """An array is a node that makes a matrix triangular, or a graph of rotors that do."""

    def __init__(self, graph: Graph, netlist: Netlist, texts: Texts) -> None:
        self.graph, self.texts = graph, texts
        self.numbers: dict[str, int] = {}  # of the arrays, by name
        self._array_beside: dict[Actor, Actor] = {}  # for the nodes that build or open one
        for link in netlist.links:
            source, target = link.source.actor, link.target.actor
            if source is None or target is None:
                continue
            enters = (
                isinstance(target.node, Triangularization | ToRails) and link.target.port == "inp"
            )
            leaves = (
                isinstance(source.node, Triangularization | FromRails) and link.source.port == "out"
            )
            if enters and isinstance(source.node, nodes.Block):
                self._array_beside[source] = target
            if leaves and isinstance(target.node, nodes.Unblock):
                self._array_beside[target] = source

    def _number(self, actor: Actor) -> int:
        is_block = isinstance(actor.node, Triangularization)
        name = actor.name if is_block else "/".join(actor.path[:-1]) or self.graph.name
        return self.numbers.setdefault(name, len(self.numbers))

    def touch(self, actor: Actor, firing: Firing, count: int) -> Touch | None:
        """``count`` is the number of the actor's earlier firings."""
        node = actor.node
        if isinstance(node, nodes.Block) and actor in self._array_beside:
            array = self._number(self._array_beside[actor])
            return Touch(array, count, "pre", blocks=_built_blocks(node, firing, count))
        if isinstance(node, nodes.Unblock) and actor in self._array_beside:
            array = self._number(self._array_beside[actor])
            return Touch(array, count, "post", blocks=_opened_blocks(node, firing, count))
        if isinstance(node, ToRails):
            matrix = firing.consumed["inp"][0]
            return Touch(self._number(actor), count, "enters", self._all(matrix, matrix))
        if isinstance(node, FromRails):
            matrix = firing.produced["out"][0]
            return Touch(self._number(actor), count, "leaves", self._all(matrix, matrix))
        if isinstance(node, Triangularization):
            changes = self._all(firing.consumed["inp"][0], firing.produced["out"][0])
            return Touch(self._number(actor), count, "whole", changes)
        return self._turn(actor, firing, count)

    def _all(self, before: Token, after: Token) -> list[Change]:
        """Every entry of two matrices. An echelon form may be larger or smaller than its input."""
        shape = np.maximum(before.shape, after.shape)
        if shape.prod() > _MOST_ENTRIES:
            return []

        def text(matrix: Token, i: int, j: int) -> int:
            is_inside = i < len(matrix) and j < matrix.shape[1]
            return self.texts.of_token(matrix[i, j]) if is_inside else self.texts.of("")

        entries = itertools.product(*map(range, shape))
        return [Change(i, j, text(before, i, j), text(after, i, j)) for i, j in entries]

    def _turn(self, actor: Actor, firing: Firing, count: int) -> Touch | None:
        steps = graph_at(self.graph, actor.path[:-1]).geometry.turns.get(actor.path[-1])
        if not steps:
            return None
        (stage, step), token = divmod(count, len(steps)), self.texts.of_token
        changes = [
            Change(*at, token(firing.consumed[port][0]), token(firing.produced[f"{port}_out"][0]))
            for port, at in zip(("b", "a"), steps[step], strict=True)
            if at
        ]
        return Touch(self._number(actor), stage, "turns", changes)


def _built_blocks(node: nodes.Block, firing: Firing, count: int) -> list[NamedBlock]:
    shapes = {port: np.atleast_2d(tokens[0]).shape for port, tokens in firing.consumed.items()}
    for port, value in node.coefficients.items():
        block = np.asarray(value.at(count) if isinstance(value, Varying) else value)
        shapes[port] = np.atleast_2d(block).shape
    heights = [next(shapes[x][0] for x in row if x) for row in node.layout]
    widths = [next(shapes[x][1] for x in column if x) for column in zip(*node.layout, strict=True)]
    return _named(node.layout, heights, widths)


def _opened_blocks(node: nodes.Unblock, firing: Firing, count: int) -> list[NamedBlock]:
    given = (
        cast("Sequence[int]", sizes.at(count)) if isinstance(sizes, Varying) else sizes
        for sizes in (node.rows, node.columns)
    )
    heights, widths = (
        [total - sum(sizes) - 1 if size == -1 else size for size in sizes]
        for sizes, total in zip(given, firing.consumed["inp"][0].shape, strict=True)
    )
    return _named(node.layout, heights, widths)


def _named(
    layout: list[list[str | None]], heights: list[int], widths: list[int]
) -> list[NamedBlock]:
    rows, columns = (
        list(itertools.pairwise([0, *itertools.accumulate(x)])) for x in (heights, widths)
    )
    return [
        NamedBlock(name or "", *down, *across)
        for names, down in zip(layout, rows, strict=True)
        for name, across in zip(names, columns, strict=True)
    ]
