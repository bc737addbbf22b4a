"""Writing the samples of a batch, whose runs lie side by side in registers and apart in memory."""

from __future__ import annotations

from collections.abc import Sequence

from flowgraph.scheduler.native.assembly.code import Code, Real, typed
from flowgraph.scheduler.native.assembly.memory import View

_CACHE_LINE = 8  # reals

_AHEAD = 64
"""The reals by which memory is asked for early. The processor does that itself for a few signals,
but not for every output of every lane."""


def scatter(reals: Sequence[Real], target: View) -> None:
    """Store the reals of one packed sample, each of which has a value for every lane."""
    code, start = target.code, 0
    code.declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
    for pointer in target.pointers:
        for line in range(0, len(reals), _CACHE_LINE):
            address = _address(code, pointer, target.offset + line + _AHEAD)
            code.lines.append(f"call void @llvm.prefetch.p0(ptr {address}, i32 1, i32 3, i32 1)")
    while left := len(reals) - start:
        count = min(code.lanes, 2 ** (left.bit_length() - 1))
        rows = _transposed(code, reals[start : start + count])
        for pointer, row in zip(target.pointers, rows, strict=True):
            address = _address(code, pointer, target.offset + start)
            code.lines.append(f"store {typed('double', count)} {row}, ptr {address}, align 8")
        start += count


def _address(code: Code, pointer: str, offset: int) -> str:
    return code.emit(f"getelementptr double, ptr {pointer}, i64 {offset}")


def _transposed(code: Code, reals: Sequence[Real]) -> list[Real]:
    """For each lane, its values of these reals as one vector. Their number is a power of two."""
    lanes, count = code.lanes, len(reals)
    vectors = [Real(code, x.at_width(lanes), lanes) for x in reals]
    if count == 1:
        return [vectors[0].lane(k) for k in range(lanes)]
    zipped = [k + second for k in range(lanes) for second in (0, lanes)]
    for _ in range(count.bit_length() - 1):  # each perfect shuffle turns the index by one bit
        pairs = zip(vectors[: count // 2], vectors[count // 2 :], strict=True)
        vectors = [
            code.shuffle(*x, half) for x in pairs for half in (zipped[:lanes], zipped[lanes:])
        ]
    pieces = [[*range(first, first + count)] for first in range(0, lanes, count)]
    return [code.shuffle(vector, vector, piece) for vector in vectors for piece in pieces]
