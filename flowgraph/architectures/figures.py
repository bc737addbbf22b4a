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
    """The running Euclidean norm of a signal, by one rotor in a loop: the book's figure 2.10.

    Parameters
    ----------
    level : {"rotor", "block"}
        Whether it is a rotor, or the QL factorization of a column of two entries.

    Returns
    -------
    Graph
        From the scalar input ``x`` to the output ``norm``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.run(fg.architectures.norm_filter(), {"x": [3, 4, 12]})["norm"]
    array([ 3.,  5., 13.])
    """
    graph = Graph("norm")
    x = graph.input("x")
    if is_rotor_level(level):
        rotor = graph.add(Rotor(trace="v"), x)
        norm, feedback = rotor.a_out, rotor.a
    else:
        column = graph.add(Block([["b"], ["a"]]), x)
        norm, feedback = corner(QL()(column.out)), column.a
    graph.connect(norm, feedback, initial=[0.0])
    graph.output("norm", norm)
    return graph


@node
def corner(post: Token) -> Token:
    """The last pivot of a QL factorization."""
    entry: Token = post[-1, -1].real
    return entry


def three_rotor_step(*, level: str = "rotor") -> Graph:
    """One 3x2 step of an inner-outer factorization: the book's figure 2.11.

    Parameters
    ----------
    level : {"rotor", "block"}
        Whether it is three rotors, or one QL node.

    Returns
    -------
    Graph
        The input ``pre`` takes 3x2 arrays. The output ``post`` is ``[[0, 0], [Yn, 0], [Co, Do]]``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> pre = [[-1, 0], [3, 1], [1, 1]]
    >>> fg.run(fg.architectures.three_rotor_step(), {"pre": [pre]})["post"][0] ** 2
    array([[0., 0.],
           [3., 0.],
           [8., 2.]])
    """
    graph = Graph("step")
    pre = graph.input("pre")
    graph.output("post", _three_rotors(graph, pre) if is_rotor_level(level) else QL()(pre))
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
