"""The sources of noise in exported code, which draw the very samples of their nodes."""

from __future__ import annotations

import math

import numpy as np

from flowgraph.files.exchange.c.floating.expressions import Expression, Kind, Value
from flowgraph.files.exchange.c.floating.statements import Statements
from flowgraph.model.netlist import Pin
from flowgraph.model.tokens import Array
from flowgraph.nodes.noise import Normals
from flowgraph.scheduler.native.program import Type

_LAYERS, _TAIL_FROM = 256, 3.6541528853610088  # numpy's ziggurat
_FIRST_KEY, _KEY_FACTOR, _POOL = 0x43B0D7E5, 0x931E8875, 4  # numpy's SeedSequence
_WORDS = 6  # of a source, as ``draw`` in noise.c takes it


def _widths() -> Array:
    """Those of layers of equal area under a bell, from the base and then from the top down."""
    height = math.exp(-0.5 * _TAIL_FROM**2)
    area = _TAIL_FROM * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_FROM / math.sqrt(2))
    base, rising = area / height, [_TAIL_FROM]
    while len(rising) < _LAYERS - 1:
        height += area / rising[-1]
        rising.append(math.sqrt(-2 * math.log(height)))
    return np.array([base, *reversed(rising)])


def _seed_words(seed: int) -> Array:
    """The pool of a seed, and the key that has come of hashing it, which goes on to hash a page."""
    hashes = _POOL * max(_POOL, math.ceil(seed.bit_length() / 32))
    key = _FIRST_KEY * pow(_KEY_FACTOR, hashes, 2**32) % 2**32
    return np.array([*np.random.SeedSequence(seed).pool, key], np.uint32)


class Source:
    """The generators of a node, in the state: one for real parts, and one for any imaginary ones."""

    def __init__(self, c: Statements, pin: Pin) -> None:
        """Add the field, and write its initialization."""
        assert pin.actor is not None
        normals = pin.actor.behaviour.coefficients[pin.port]
        assert isinstance(normals, Normals)
        self._normals, self._node = normals, pin.actor
        self._shape = (2 if normals.is_complex else 1, _WORDS)
        field = c.module.state.add("uint64_t", pin.actor.name, self._shape, "its generator")
        self._field = Value.stored(f"state->{field}", self._shape, Kind.REAL)
        self._copy: Value | None = None
        c.copy(self._field, Value.uniform(Expression("0", Kind.REAL), self._shape))

    def draw(self, c: Statements, kind: Type) -> Value:
        """The samples of a period. They move a copy of the generators on, since it may yet fail."""
        node, page = self._node.path[-1], math.prod(self._normals.page_shape)
        c.credit([self._node])
        name = c.module.names.new(f"{node} generator")
        c.block.add(f"uint64_t {name}[{self._shape[0]}][{_WORDS}];")
        self._copy = Value.stored(name, self._shape, Kind.REAL)
        c.copy(self._copy, self._field)
        seed = c.tables.of_integers(_seed_words(self._normals.seed), f"{node} seed")
        widths = c.tables.named(_widths(), "ziggurat")
        parts = [
            Expression(f"draw({name}[{k}], {seed}, {k * page}, {page}, {widths})", Kind.REAL)
            for k in range(self._shape[0])
        ]
        sample = parts[0]
        if kind.is_complex:
            scale = c.precision.number(math.sqrt(0.5))
            sample = c.apply("multiply", c.apply("from_parts", *parts), scale)
        return c.store("normal", Value.uniform(sample, kind.shape))

    def move_on(self, c: Statements) -> None:
        """Keep the generators as `draw` has left them, if this period has drawn."""
        if self._copy is not None:
            c.copy(self._field, self._copy)
        self._copy = None
