"""What the command says when something is wrong."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from flowgraph.files.disk import NO_ROOM
from flowgraph.model.errors import SPELLINGS, DataError, FlowgraphError

_FLAGS = {
    "window": "--window START STOP, such as --window 0 10000",
    "steps": "--steps N",
    "nodes": "--nodes FILE.py",
    "shapes": "--shape NAME=SIZES",
    "like": "--like NAME=VALUE",
}


class UsageError(FlowgraphError):
    """The words on the command line are at fault, and not the contents of a file."""


@contextmanager
def as_usage_error() -> Iterator[None]:
    """For a call of the library that checks only what was typed."""
    try:
        yield
    except DataError as error:
        raise UsageError(str(error)) from error


@contextmanager
def advising_flags() -> Iterator[None]:
    """Where the library would advise an argument, let it advise the command's flag."""
    before = SPELLINGS.set(_FLAGS)
    try:
        yield
    finally:
        SPELLINGS.reset(before)


def describe(error: BaseException) -> str:
    """One message, in the terms of the command line."""
    if isinstance(error, FlowgraphError):
        return str(error)
    if isinstance(error, FileNotFoundError) and error.filename:
        return f"{error.filename}: there is no such file or folder. Check the path."
    if isinstance(error, OSError) and error.strerror:
        mend = " Make room, or write to another disk." if error.errno in NO_ROOM else ""
        if isinstance(error, PermissionError):
            mend = " Change the permissions, or name another file."
        return f"{error.filename or 'cannot read or write'}: {error.strerror}.{mend}"
    if isinstance(error, MemoryError):
        return "there is not enough memory. Give less data, or a smaller graph or model."
    return f"{type(error).__name__}: {error}. Add --traceback to see where it arose."
