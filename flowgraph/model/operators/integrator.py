"""The delay's counterpart in continuous time."""

from __future__ import annotations

from numpy.typing import ArrayLike

from flowgraph.model.node import Traits
from flowgraph.model.operators.delay import Delay


class Integrator(Delay):
    """The integral of ``inp`` over continuous time, from ``initial``. Ports: ``inp`` to ``out``.

    A graph with integrators runs once `flowgraph.discretize` has sampled it. Until then one period
    of it maps the state to its derivative, which is what analysis needs.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Integrator()(g.input("u")))
    >>> fg.run(fg.discretize(g, 0.5), {"u": [1, 1, 1]})["y"]
    array([0. , 0.5, 1. ])
    """

    _traits = Traits(instant=("store",), is_continuous=True)

    def __init__(self, initial: ArrayLike = 0.0) -> None:
        super().__init__(initial)

    @property
    def label(self) -> str:
        return "∫"
