"""The vector registers of the processor that compiled code will run on."""

from __future__ import annotations

import functools
from typing import NamedTuple

from llvmlite import binding as llvm

from flowgraph.loading import COMPILING


class Vectors(NamedTuple):
    """How many doubles a vector register holds, and how many such registers there are."""

    width: int
    registers: int


@functools.cache
def vectors() -> Vectors:
    """They shape the loops of the matrix kernels, and change no result."""
    with COMPILING:
        features = llvm.get_host_cpu_features()
    if features.get("avx512f"):
        return Vectors(8, 32)
    if features.get("avx"):
        return Vectors(4, 16)
    return Vectors(2, 32 if features.get("neon") else 16)
