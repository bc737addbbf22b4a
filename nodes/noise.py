"""Seeded noise."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, whole
from flowgraph.model.node import Node, Recipe, function
from flowgraph.model.stages import VaryingTokens
from flowgraph.model.tokens import Array, Token, as_token, frozen


class Noise(Node):
    """A source of white Gaussian noise with standard deviation ``scale``. Port: ``out``.

    Sample k depends on ``seed`` and k alone, so every run and every engine gives the same
    samples. Without a seed, the node draws one when it is made. ``complex=True`` gives circular
    noise of variance ``scale**2``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", g.input("u") + fg.nodes.Noise(0.1, seed=1))
    >>> float(fg.run(g, {"u": [0] * 10_000})["y"].std().round(2))
    0.1
    """

    def __init__(
        self,
        scale: ArrayLike = 1.0,
        *,
        shape: int | tuple[int, ...] = (),
        seed: int | None = None,
        complex: bool = False,
    ) -> None:
        sizes = shape if isinstance(shape, tuple | list) else (shape,)
        self.shape = tuple(whole("a dimension of Noise", size) for size in sizes)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**63))
        self.seed = whole("the seed of Noise", seed)
        scale = as_token(scale, "the scale of Noise")
        if scale.shape not in ((), self.shape):
            raise DataError(
                f"the scale of Noise has shape {scale.shape}, but its tokens have shape "
                f"{self.shape}. Give a scalar, or pass shape={scale.shape}."
            )
        if np.iscomplexobj(scale) or not np.all(np.isfinite(scale) & (scale >= 0)):
            raise DataError(f"the scale of Noise is {scale}. Give a finite real, 0 or more.")
        self.complex = bool(complex)
        self.coefficients = {
            "scale": scale,
            "normal": Normals(self.seed, self.shape, self.complex),
        }

    def _recipe(self) -> Recipe:
        options = {"shape": self.shape, "seed": self.seed, "complex": self.complex}
        return (self.coefficients["scale"],), options

    @function(writes="out")
    def draw(self, scale: Token, normal: Token) -> Token:
        return scale * normal


class Normals(VaryingTokens):
    """Endless standard normals, in pages that are each drawn from a seed of their own.

    Exports to C draw the same numbers, in ``flowgraph/files/exchange/c/floating/noise.c``.
    """

    def __init__(self, seed: int, shape: tuple[int, ...], is_complex: bool) -> None:
        self._page_length = max(1, 4096 // max(1, math.prod(shape)))
        self.seed, self.page_shape, self.is_complex = seed, (self._page_length, *shape), is_complex

    def at(self, stage: int) -> Token:
        page, offset = divmod(stage, self._page_length)
        normal: Token = _page(self.seed, self.page_shape, self.is_complex, page)[offset]
        return normal

    def alike(self, stage: int, most: int) -> int:
        return min(most, 64 * self._page_length)  # bounds the memory of one block

    def block(self, stage: int, count: int) -> Array:
        first, offset = divmod(stage, self._page_length)
        last = (stage + count - 1) // self._page_length
        pages = [
            _page(self.seed, self.page_shape, self.is_complex, page)
            for page in range(first, last + 1)
        ]
        return np.concatenate(pages)[offset : offset + count]


@functools.lru_cache(maxsize=256)
def _page(seed: int, shape: tuple[int, ...], is_complex: bool, page: int) -> Array:
    generator = np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[page])))
    real = generator.standard_normal(shape)
    if is_complex:
        return frozen((real + 1j * generator.standard_normal(shape)) * math.sqrt(0.5))
    return frozen(real)
