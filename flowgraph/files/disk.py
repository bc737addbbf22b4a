"""Files on disk: their byte-order marks, bounded reading, and writing all or not at all."""

from __future__ import annotations

import codecs
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from flowgraph.model.errors import DataError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_WRITE_BITS = 0o222  # the superuser may write to any file, so `os.access` alone would not tell
_BYTE_ORDER_MARKS = {  # that of UTF-32 begins with that of UTF-16, so it comes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def as_path(path: object, call: str) -> Path:
    """The argument of some ``call`` that names a file."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise DataError(f"the path is {path!r}. Give the name of a file, as in {call}.")
    return Path(path)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark at the start of a file names, if there is one."""
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if head.startswith(mark)), None)


def read_bounded(path: Path, limit: int) -> bytes:
    """A file's contents, unless there are more bytes than ``limit``."""
    with path.open("rb") as file:
        contents = b"" if os.fstat(file.fileno()).st_size > limit else file.read(limit + 1)
        if max(len(contents), os.fstat(file.fileno()).st_size) > limit:
            raise DataError(
                f"{path} is larger than {limit / 1e6:g} MB, the limit for its kind. Split it up."
            )
    return contents


def check_writable(path: Path) -> None:
    """Refuse a read-only file. Replacing one would succeed, as only its folder has a say in that."""
    if path.is_file() and not (path.stat().st_mode & _WRITE_BITS and os.access(path, os.W_OK)):
        raise PermissionError(errno.EACCES, "the file is read-only", str(path))


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name ``path`` if the disk is full, which the system reports without a name."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno in NO_ROOM:
            raise OSError(error.errno, error.strerror, str(path)) from error
        raise


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of ``path`` only once the block has ended well."""
    check_writable(path)
    target = path.resolve()
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        with writing(path), path.open("wb") as stream:
            yield stream
        return
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}.tmp")
    try:
        try:
            file = draft.open("xb")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        with writing(path), file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
