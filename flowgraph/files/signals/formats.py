"""Signals in files, in a format that the end of the name picks."""

from __future__ import annotations

import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from flowgraph.files.disk import atomic
from flowgraph.files.signals import mat, npy, wav, writers
from flowgraph.files.signals.sources import Chunk, Source
from flowgraph.files.signals.tables import Table
from flowgraph.files.signals.writers import Writer
from flowgraph.model.errors import DataError, whole

__all__ = ["SIGNAL_SUFFIXES", "Chunk", "Source", "Writer", "open_signals", "signal_writer"]

_TABLES = (".csv", ".tsv", ".txt")
_ARRAYS = {".npy": npy.open_npy, ".mat": mat.open_mat, ".wav": wav.open_wav}
SIGNAL_SUFFIXES = (*_TABLES, *_ARRAYS)


def _suffix(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in SIGNAL_SUFFIXES:
        raise DataError(
            f"{path} is not a kind of file that holds signals. "
            f"Use one of {', '.join(SIGNAL_SUFFIXES)}; save a spreadsheet as CSV."
        )
    return suffix


def open_signals(path: Path, *, decimal: str | None = None, encoding: str | None = None) -> Source:
    """Find the signals in a file. ``decimal`` and ``encoding`` settle what a table leaves open."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise DataError(f"{path} is not an ordinary file. Save the signals in one.")
    suffix = _suffix(path)
    return Table(path, decimal, encoding) if suffix in _TABLES else _ARRAYS[suffix](path)


@contextmanager
def signal_writer(path: Path, *, rate: int | None = None) -> Iterator[Writer]:
    """A writer whose file takes the place of ``path`` only once the block has ended well."""
    suffix = _suffix(path)
    if suffix == ".wav" and rate is None:
        raise DataError(f"{path} needs a sample rate. Give --rate, or read from a WAV file.")
    with ExitStack() as stack:
        file = stack.enter_context(atomic(path))
        writer: Writer
        if suffix in _TABLES:
            writer = writers.TableWriter(path, file)
        elif suffix == ".mat":
            writer = writers.MatWriter(path, file)
        else:  # beside the output, since the usual temporary folder can be held in memory
            spool = stack.enter_context(tempfile.TemporaryFile(dir=path.resolve().parent))
            writer = (
                writers.NpyWriter(path, file, spool)
                if suffix == ".npy"
                else writers.WavWriter(path, file, spool, whole("the sample rate", rate, 1))
            )
        yield writer
        writer.finish()
