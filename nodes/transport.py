"""A delay in continuous time."""

from __future__ import annotations

from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.node import Node, Traits, function
from flowgraph.model.tokens import Token, as_token, show
from flowgraph.nodes.settings import finite_setting


class TransportDelay(Node):
    """Give a signal of continuous time ``time`` later, as a pipe does. Ports: ``inp`` to ``out``.

    Parameters
    ----------
    time : float
        The dead time. It is zero, or at least one step of `flowgraph.discretize`, which turns this
        node into a delay line.
    initial : number or array
        What comes out until then, in the shape of the signal.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.TransportDelay(1.0)(g.input("u")))
    >>> fg.run(fg.discretize(g, 0.5, method="rk4"), {"u": [1, 2, 3, 4]})["y"]
    array([0., 0., 1., 2.])
    """

    trace = "emit store"
    state: Token
    _traits = Traits(instant=("store",), is_continuous=True)

    def __init__(self, time: float, *, initial: ArrayLike = 0.0) -> None:
        checked = finite_setting("the time of a TransportDelay", time)
        if checked.shape or checked < 0:
            raise DataError(
                f"the time of a TransportDelay is {time!r}. Give one number, 0 or more."
            )
        self.time = float(checked)
        self.state = as_token(initial, "the initial value of a TransportDelay")

    @property
    def label(self) -> str:
        return f"exp(\N{MINUS SIGN}{show(as_token(self.time))} s)"

    @function(writes="out")
    def emit(self, state: Token) -> tuple[Token, Token]:
        return state, state

    @function
    def store(self, state: Token, inp: Token) -> Token:
        return state
