"""Signals in files, in a format that the end of the name picks."""

from __future__ import annotations

import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from flowgraph.files.disk import atomic
from flowgraph.files.signals import mat, npy, wav, writers
from flowgraph.files.signals.options import ReadOptions
from flowgraph.files.signals.sources import Chunk, Source
from flowgraph.files.signals.table_text import TextFile
from flowgraph.files.signals.tables import Table
from flowgraph.files.signals.workbooks import Sheet
from flowgraph.files.signals.writers import Writer
from flowgraph.model.errors import DataError, whole

__all__ = [
    "WRITTEN_SUFFIXES",
    "Chunk",
    "ReadOptions",
    "Source",
    "Writer",
    "open_signals",
    "signal_writer",
]

_WRITTEN_TABLES = (".csv", ".tsv", ".txt")
_TABLES = (*_WRITTEN_TABLES, ".dat", ".lvm", ".asc", ".log", ".out", ".prn", ".tab")
_COMPRESSED = (".gz", ".bz2", ".xz")
_WORKBOOKS = (".xlsx", ".xlsm")
_ARRAYS = {".npy": npy.open_npy, ".mat": mat.open_mat, ".wav": wav.open_wav}
WRITTEN_SUFFIXES = (*_WRITTEN_TABLES, *_ARRAYS)


def open_signals(path: Path, options: ReadOptions | None = None) -> Source:
    """Find the signals in a file. The ``options`` overrule what would be guessed of it."""
    options, suffix = options or ReadOptions(), path.suffix.lower()
    if not stat.S_ISREG(path.stat().st_mode):
        raise DataError(f"{path} is not an ordinary file. Save the signals in one.")
    if suffix in _WORKBOOKS:
        sheet = Sheet(path, options.sheet, options.decimal or ".")
        return Table(path, sheet, replace(options, delimiter=","))
    if options.sheet is not None:
        raise DataError(f"{path} is not a workbook. Leave out --sheet.")
    if suffix in _ARRAYS:
        return _open_arrays(path, options)
    if suffix in _COMPRESSED and Path(path.stem).suffix.lower() in (*_ARRAYS, *_WORKBOOKS, ".tar"):
        raise DataError(f"only a table of text is read while compressed. Unpack {path} first.")
    if suffix not in (*_TABLES, *_COMPRESSED) and options.delimiter is None:
        raise DataError(
            f"cannot tell the format of {path}. Save the signals as .csv, .xlsx, "
            f"{', '.join(_ARRAYS)}. If it is a table of text, name its delimiter with --delimiter."
        )
    return Table(path, TextFile(path, options.encoding), options)


def _open_arrays(path: Path, options: ReadOptions) -> Source:
    if options.skip or options.header or options.delimiter:
        raise DataError(f"{path} is not a table. Leave out --skip, --header and --delimiter.")
    source = _ARRAYS[path.suffix.lower()](path)
    source.missing = options.missing_numbers(".")
    return source


@contextmanager
def signal_writer(path: Path, *, rate: int | None = None) -> Iterator[Writer]:
    """A writer whose file takes the place of ``path`` only once the block has ended well."""
    if (suffix := path.suffix.lower()) not in WRITTEN_SUFFIXES:
        raise DataError(f"cannot write {path}. End the name in {', '.join(WRITTEN_SUFFIXES)}.")
    if suffix == ".wav" and rate is None:
        raise DataError(f"{path} needs a sample rate. Give --rate, or read from a WAV file.")
    with ExitStack() as stack:
        file = stack.enter_context(atomic(path))
        writer: Writer
        if suffix in _WRITTEN_TABLES:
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
