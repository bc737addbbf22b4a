"""The operations by which a recorded program shows whose steps are whose, and what is rounded."""

from __future__ import annotations

from dataclasses import dataclass

from flowgraph.model.fixed_point import FixedPoint
from flowgraph.model.netlist import Actor
from flowgraph.scheduler.native.operations import Operation


@dataclass(frozen=True)
class Mark(Operation):
    """Its operand as it is. The ``serial`` number keeps the tape from taking two marks for one."""

    serial: int
    node: Actor | None
    checks = True


@dataclass(frozen=True)
class Enters(Mark):
    """The operand enters a firing of ``node``, to which the next steps belong. None ends a firing."""


@dataclass(frozen=True)
class Leaves(Mark):
    """A result of a firing, which is rounded. A truth value or a counter has no ``format``."""

    format: FixedPoint | None
    port: str  # empty for a part of the state


@dataclass(frozen=True)
class Arrives(Mark):
    """An input or a coefficient, which is rounded before the program gets it."""

    format: FixedPoint
    name: str
    is_parameter: bool


@dataclass(frozen=True)
class OnlyIf(Mark):
    """A truth value. Where it is 0, the rest of this firing is not used, and its checks pass."""


@dataclass(frozen=True)
class Chooses(Mark):
    """The second operand if the first is true, and else the third. Both have been rounded."""

    port: str
