"""The two small rotor architectures with which the book introduces its graphs."""

from __future__ import annotations

from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import QL, Block, Rotor
from flowgraph.nodes.rails import FromRails, ToRails


def norm_filter(*, level: str = "rotor") -> Graph:
    """The running Euclidean norm of scalars (fig. 2.10). Input ``x``, output ``norm``."""
    graph = Graph("norm")
    x = graph.input("x")
    if is_rotor_level(level):
        rotor = graph.add(Rotor(trace="v"), x)
        norm, feedback = rotor.a_out, rotor.a
    else:
        column = graph.add(Block([["b"], ["a"]]), x)
        norm, feedback = graph.add(corner, graph.add(QL(), column.out).out).out, column.a
    graph.connect(norm, feedback, initial=[0.0])
    graph.output("norm", norm)
    return graph


@node
def corner(post: Token) -> Token:
    entry: Token = post[-1, -1].real
    return entry


def three_rotor_step(*, level: str = "rotor") -> Graph:
    """One 3x2 step of an inner-outer factorization (fig. 2.11).

    The input ``pre`` takes 3x2 arrays. The output ``post`` is ``[[0, 0], [Yn, 0], [Co, Do]]``.
    """
    graph = Graph("step")
    pre = graph.input("pre")
    graph.output(
        "post", _three_rotors(graph, pre) if is_rotor_level(level) else graph.add(QL(), pre).out
    )
    return graph


def _three_rotors(graph: Graph, pre: Wire) -> Wire:
    rows = ToRails("QL", (3, 2))  # the last column first
    top, middle, bottom, _ = rows(pre, name="rows")
    top, middle = Rotor("v r")(top, middle, name="first")
    middle, bottom = Rotor("v r")(middle, bottom, name="second")
    top, middle = Rotor("- v")(top, middle, name="third")
    for name, b, a in (("first", 0, 1), ("second", 1, 2), ("third", 0, 1)):
        graph.geometry.note_turns(name, [((b, column), (a, column)) for column in (1, 0)])
    post: Wire = FromRails("QL", (3, 2))(top, middle, bottom, name="matrix")
    return post
