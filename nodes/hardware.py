"""Nodes for judging hardware: two affordable rotors, and a task that only moves tokens."""

from __future__ import annotations

import functools
import math
import sys
from collections.abc import Mapping, Sequence

import numpy as np

from flowgraph.model.errors import DataError, whole
from flowgraph.model.node import Function, Node, uses
from flowgraph.model.primitives import is_complex, select
from flowgraph.model.tokens import Token, as_token
from flowgraph.nodes.rotor import Rotor


class CordicRotor(Rotor):
    """A real `Rotor` of shifts and additions. Its angle is off by up to ``2**(1 - iterations)``.

    Pairs on an axis, and the right angles that they give, bypass the iterations. With
    ``frac_bits``, each shift drops what lies beyond that many bits after the point, as in a circuit.
    Without, the iterations keep every bit.
    """

    def __init__(
        self,
        trace: str = "v",
        *,
        angle: str = "resident",
        iterations: int = 16,
        frac_bits: int | None = None,
    ) -> None:
        super().__init__(trace, angle=angle)
        self.iterations = whole("iterations", iterations, 1)
        self.frac_bits = None if frac_bits is None else whole("frac_bits", frac_bits)
        if (self.frac_bits or 0) >= sys.float_info.max_exp:
            raise DataError(f"frac_bits is {frac_bits}. Keep it below {sys.float_info.max_exp}.")

    def _find(self, b: Token, a: Token) -> tuple[Token, Token, Token]:
        (_, norm), (minus_s, c) = self._iterate(b, a, (as_token(0.0), as_token(1.0)))
        on_axis = (a == 0) | (b == 0)
        return (
            select(on_axis, np.sign(b), -minus_s),
            select(on_axis, select((a == 0) & (b == 0), 1.0, np.sign(a)), c),
            select(on_axis, abs(a) + abs(b), norm),
        )

    def _turn(self, s: Token, c: Token, b: Token, a: Token) -> tuple[Token, Token]:
        _, turned = self._iterate(s, c, (b, a))
        on_axis = (s == 0) | (c == 0)
        exact = super()._turn(s, c, b, a) if self.frac_bits is None else _squarely(s, c, b, a)
        return select(on_axis, exact[0], turned[0]), select(on_axis, exact[1], turned[1])

    def _iterate(
        self, b: Token, a: Token, follower: tuple[Token, Token]
    ) -> list[tuple[Token, Token]]:
        """Drive ``b`` toward zero, and put a second pair through the same steps."""
        if any(map(is_complex, (b, a, *follower))):
            raise DataError("a CORDIC rotor is real, and got a complex token. Use a Rotor.")
        gain = 1 / math.prod(math.hypot(1, 2.0**-k) for k in range(self.iterations))
        if self.frac_bits is not None:  # the gain need be no better than the angle
            places = min(self.iterations + 2, sys.float_info.mant_dig)
            gain = round(gain * 2**places) / 2**places
        is_left = a < 0
        pairs = [
            (self._cut(select(is_left, -y, y) * gain), self._cut(select(is_left, -x, x) * gain))
            for y, x in ((b, a), follower)
        ]
        for k in range(self.iterations):
            is_below = pairs[0][0] < 0
            pairs = [self._step(y, x, is_below, 2.0**-k) for y, x in pairs]
        return pairs

    def _step(self, y: Token, x: Token, is_below: Token, shift: float) -> tuple[Token, Token]:
        dy, dx = self._cut(x * shift), self._cut(y * shift)
        return select(is_below, y + dy, y - dy), select(is_below, x - dx, x + dx)

    def _cut(self, value: Token) -> Token:
        if self.frac_bits is None:
            return value
        return np.floor(value * 2.0**self.frac_bits) * 2.0**-self.frac_bits


def _squarely(s: Token, c: Token, b: Token, a: Token) -> tuple[Token, Token]:
    """Turn a pair by a multiple of a right angle, with no multiplier."""
    b, a = select(s == 0, b, -a), select(s == 0, a, b)
    is_opposite = (s < 0) | (c < 0)
    return select(is_opposite, -b, b), select(is_opposite, -a, a)


class ContractiveRotor(Rotor):
    """A `Rotor` that shrinks each pair by the factor ``1 - loss``, so that rounding adds no energy."""

    def __init__(
        self, trace: str = "v", *, angle: str = "resident", loss: float = 2.0**-16
    ) -> None:
        super().__init__(trace, angle=angle)
        if not (isinstance(loss, int | float) and 0 <= loss < 1):
            raise DataError(f"loss is {loss!r}. Give a small number, from 0 up to 1.")
        self.loss = loss

    def _find(self, b: Token, a: Token) -> tuple[Token, Token, Token]:
        s, c, norm = super()._find(b, a)
        return s, c, norm * (1 - self.loss)

    def _turn(self, s: Token, c: Token, b: Token, a: Token) -> tuple[Token, Token]:
        return super()._turn(s * (1 - self.loss), c * (1 - self.loss), b, a)


class Task(Node):
    """An actor of synchronous dataflow: it takes tokens and gives zeros, and may overlap itself.

    ``reads`` and ``writes`` map ports to their rates, and ``time`` is its latency. For a
    cyclo-static actor, any of them is a list with an entry a phase.
    """

    trace: str
    interval = 0

    def __init__(
        self,
        reads: Mapping[str, int | Sequence[int]],
        writes: Mapping[str, int | Sequence[int]],
        *,
        time: float | Sequence[float] = 1,
    ) -> None:
        listed = [
            x
            for x in (*reads.values(), *writes.values(), time)
            if isinstance(x, Sequence) and len(x) != 1
        ]
        phases = len(listed[0]) if listed else 1
        if not phases or any(len(x) != phases for x in listed):
            raise DataError(
                "the rates and times of a Task have different numbers of phases. Give each as many."
            )

        def by_phase(value: float | Sequence[float]) -> list[float]:
            values = list(value) if isinstance(value, Sequence) else [value]
            return values * (phases // len(values))

        self.reads, self.writes = (
            {
                port: [whole(f"a rate of port {port!r}", n) for n in by_phase(x)]
                for port, x in side.items()
            }
            for side in (reads, writes)
        )
        self.time = by_phase(time)
        names = ["fire"] if phases == 1 else [f"phase{k}" for k in range(phases)]
        self.trace, self.latency = " ".join(names), dict(zip(names, self.time, strict=True))

    def functions(self) -> Mapping[str, Function]:
        functions = {}
        for k, name in enumerate(self.trace.split()):
            reads, writes = (
                {port: x[k] for port, x in side.items() if x[k]}
                for side in (self.reads, self.writes)
            )
            functions[name] = Function(
                functools.partial(_zeros, list(writes.values())), uses(reads), uses(writes)
            )
        return functions


def _zeros(counts: list[int], *_: object) -> object:
    tokens = tuple([np.float64(0.0)] * count for count in counts)
    return tokens if len(tokens) > 1 else tokens[0] if tokens else None
