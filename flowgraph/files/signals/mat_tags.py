"""A check of a version 5 MAT file's tags. SciPy trusts them, and crashes on a damaged one."""

from __future__ import annotations

import math
import os
import struct
import zlib
from typing import IO

_MATRIX, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_NUMERIC_CLASSES = range(6, 16)
_BYTES_OF_TYPE = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}
_BLOCK, _MOST_FIELD = 1 << 16, 4096


class _Variable:
    """The bytes of one variable, inflated as they are read."""

    def __init__(self, file: IO[bytes], order: str, *, is_compressed: bool) -> None:
        self._file, self._order = file, order
        self._inflater = zlib.decompressobj() if is_compressed else None

    def read(self, count: int) -> bytes:
        data = b"" if self._inflater else self._file.read(count)
        while self._inflater and not self._inflater.eof and len(data) < count:
            packed = self._inflater.unconsumed_tail or self._file.read(_BLOCK)
            data += self._inflater.decompress(packed, count - len(data))
            if not packed:
                break
        if len(data) < count:
            raise ValueError("it is cut short")
        return data

    def tag(self) -> tuple[int, int, int]:
        """The type and size of the next field, and the room that it takes."""
        (kind,) = struct.unpack(self._order + "I", self.read(4))
        if kind >> 16:  # a small field shares eight bytes with its tag
            return kind & 0xFFFF, kind >> 16, 4
        (size,) = struct.unpack(self._order + "I", self.read(4))
        return kind, size, size + -size % 8

    def field(self) -> bytes:
        _, size, room = self.tag()
        if not size <= room <= _MOST_FIELD:
            raise ValueError("the header of a variable is damaged")
        return self.read(room)[:size]


def numeric_sizes(file: IO[bytes], most: int) -> dict[str, int]:
    """How many entries each full numeric array has. Those with 1 to ``most`` are safe to load."""
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    length, at = os.fstat(file.fileno()).st_size, 128
    sizes: dict[str, int] = {}
    seen: set[str] = set()
    while at < length:
        file.seek(at)
        kind, size = struct.unpack(order + "II", file.read(8))
        if (at := at + 8 + size) > length:
            raise ValueError("it is cut short")
        variable = _Variable(file, order, is_compressed=kind == _COMPRESSED)
        if (variable.tag()[0] if kind == _COMPRESSED else kind) != _MATRIX:
            raise ValueError("it holds something other than variables")
        (flags,) = struct.unpack(order + "8xI4x", variable.read(16))
        dimensions, name = variable.field(), variable.field().decode("latin1")
        if flags & 0xFF == 17:  # an object of MATLAB's own, which SciPy calls None
            seen.add("None")
            continue
        if name in seen:
            raise ValueError(f"two variables are named {name!r}")
        seen.add(name)
        if flags & 0xFF not in _NUMERIC_CLASSES or not name:
            continue
        count = math.prod(struct.unpack(f"{order}{len(dimensions) // 4}I", dimensions))
        parts = 2 if flags & _COMPLEX else 1
        sizes[name], room = count, 0
        for _ in range(parts if 0 < count <= most else 0):
            for start in range(0, room, _BLOCK):
                variable.read(min(_BLOCK, room - start))
            kind, size, room = variable.tag()
            if size != count * _BYTES_OF_TYPE.get(kind, -1):
                raise ValueError(f"the numbers of {name!r} are damaged")
    return sizes
