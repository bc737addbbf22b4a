"""Reading WAV files. We find where the samples lie, and SciPy decodes them a block at a time."""

from __future__ import annotations

import io
import os
import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from flowgraph.files.signals.arrays import Arrays, parsing
from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"RIFX": ">"}
_LONGEST_FORMAT = 4096  # bytes; the longest in use has 40
_LEAST_PLACEHOLDER = 2_000_000_000
"""A writer to a pipe cannot go back to state the size. It leaves 0, or about 2**31 or 2**32."""


@dataclass(frozen=True)
class _Header:
    """What the chunks before the samples say."""

    order: str
    format_chunk: bytes
    offset: int  # of the first sample
    size: int  # of all samples, in bytes
    is_open_ended: bool  # the size was a placeholder, and the samples run to the end of the file

    def wrap(self, samples: bytes) -> io.BytesIO:
        """A WAV file in this format that holds just these samples."""

        def chunk(name: bytes, body: bytes) -> bytes:
            return name + struct.pack(self.order + "I", len(body)) + body + bytes(len(body) % 2)

        body = b"WAVE" + chunk(b"fmt ", self.format_chunk) + chunk(b"data", samples)
        return io.BytesIO(chunk(b"RIFF" if self.order == "<" else b"RIFX", body))


class _Samples:
    """The frames of a file. Whole numbers are scaled so that full scale is 1."""

    def __init__(self, path: Path, header: _Header) -> None:
        self._path, self._header = path, header
        fields = struct.unpack_from(header.order + "2xHI4xH", header.format_chunk)
        channels, self.rate, self._frame_size = fields
        frames = header.size // self._frame_size
        self.shape: tuple[int, ...] = (frames,) if channels == 1 else (frames, channels)

    def __getitem__(self, rows: slice) -> Array:
        from scipy.io import wavfile

        start, stop, _ = rows.indices(self.shape[0])
        with parsing(self._path, "WAV"), self._path.open("rb") as file:
            file.seek(self._header.offset + start * self._frame_size)
            frames = _read(file, (stop - start) * self._frame_size)
            block: Array = wavfile.read(self._header.wrap(frames))[1]
            block = block.reshape(stop - start, *self.shape[1:])
        if block.dtype.kind == "f":
            return block
        values: Array = block / 2.0 ** (8 * block.dtype.itemsize - 1)
        return values - 1 if block.dtype.kind == "u" else values


def open_wav(path: Path) -> Arrays:
    """The samples, as one signal that is named by the file's stem."""
    with parsing(path, "WAV"), path.open("rb") as file:
        header = _header(file)
        samples = _Samples(path, header)
    if not samples.shape[0] or samples.rate < 1:
        raise DataError(f"{path} has no samples, or no sample rate. Save it again.")
    source = Arrays(path, [path.stem], lambda _: {path.stem: samples}, samples.rate)
    if header.is_open_ended:
        source.notes.append(f"reading {path} to its end, as its header does not give its length")
    return source


def _header(file: IO[bytes]) -> _Header:
    signature, _, form = struct.unpack("4s4s4s", _read(file, 12))
    if signature not in _BYTE_ORDERS or form != b"WAVE":
        raise ValueError("it does not begin as one")
    order, format_chunk, long_size = _BYTE_ORDERS[signature], b"", None
    while True:
        name, size = struct.unpack(order + "4sI", _read(file, 8))
        start = file.tell()
        if name == b"data":
            break
        if name == b"fmt ":
            format_chunk = _read(file, min(size, _LONGEST_FORMAT))
        elif name == b"ds64":  # where RF64 keeps sizes that need 64 bits
            (long_size,) = struct.unpack("<8xQ", _read(file, 16))
        file.seek(start + size + size % 2)
    if not format_chunk:
        raise ValueError("no format is stated before the samples")
    size, left = long_size or size, os.fstat(file.fileno()).st_size - start
    if (size == 0 and not _is_chunk_next(file, order, left)) or (
        size > left and size >= _LEAST_PLACEHOLDER
    ):
        return _Header(order, format_chunk, start, left, is_open_ended=True)
    if size > left:
        raise ValueError("it is cut short")
    return _Header(order, format_chunk, start, size, is_open_ended=False)


def _is_chunk_next(file: IO[bytes], order: str, left: int) -> bool:
    """Whether the ``left`` bytes begin with another chunk, as they may after no samples at all."""
    name, size = struct.unpack(order + "4sI", file.read(8).ljust(8, b"\0"))
    return bool(re.fullmatch(rb"[\w ]{4}", name)) and size <= left


def _read(file: IO[bytes], count: int) -> bytes:
    if len(data := file.read(count)) < count:
        raise ValueError("it is cut short")
    return data
