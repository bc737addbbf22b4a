"""A transport delay in a diagram that is sampled with a fixed step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from flowgraph.architectures.continuous.diagram import initial_of
from flowgraph.model.errors import DataError
from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import TransportDelay

_WHOLE_WITHIN = 1e-9  # a dead time such as 0.3 is meant to be three steps of 0.1
_LONGEST_LINE = 10**7  # numbers in one transport delay, which then takes 80 MB


class Line(NamedTuple):
    """A transport delay as a line that keeps its input at each stage of the last steps.

    A stage then reads what the same stage wrote, which keeps the order of the method.
    """

    steps: int
    fraction: float  # of a further step, which is interpolated

    @classmethod
    def of(cls, transport: Actor, h: Array) -> Line:
        assert isinstance(transport.node, TransportDelay)
        if h.ndim:
            raise DataError(f"{transport} needs samples at even intervals. Give one number as dt.")
        time = transport.node.time
        steps = time / float(h)
        if steps * initial_of(transport).size > _LONGEST_LINE:
            raise DataError(
                f"{transport} lasts {steps:.3g} steps, too many to keep. Lengthen them."
            )
        if abs(steps - round(steps)) <= _WHOLE_WITHIN * steps:
            steps = round(steps)
        if steps < 1:
            raise DataError(
                f"{transport} lasts {time:g}, which is less than a step of {h:g}. Shorten dt, or "
                f"take {math.ceil(1 / steps)} times as many substeps."
            )
        return cls(math.floor(steps), steps % 1)

    def filled(self, initial: Token, stages: int) -> Array:
        rows = (self.steps + (self.fraction > 0)) * stages
        return np.broadcast_to(initial, (rows, *initial.shape))

    def read(self, line: Wire, stage: int, stages: int) -> Wire:
        if not self.fraction:
            return line[stage]
        return self.fraction * line[stage] + (1 - self.fraction) * line[stages + stage]
