"""Where in the user's program a node or an edge was made."""

from __future__ import annotations

import functools
import os
import sys
from typing import NamedTuple

_frame = sys._getframe  # noqa: SLF001 - documented, and far quicker than inspect.stack


class Location(NamedTuple):
    """A file and a line."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"{os.path.basename(self.file)}:{self.line}"


_location = functools.lru_cache(1024)(Location)  # a loop makes thousands of nodes on one line


@functools.lru_cache(1024)  # asked of each frame on the stack, for each node that is added
def is_ours(module: str | None) -> bool:
    """Whether a module name belongs to flowgraph."""
    return module is not None and module.startswith("flowgraph.")


def caller() -> Location:
    """The innermost line on the stack that lies outside flowgraph."""
    frame = _frame(1)
    while is_ours(frame.f_globals.get("__name__")) and (outer := frame.f_back) is not None:
        frame = outer
    return _location(frame.f_code.co_filename, frame.f_lineno)


def is_called_by_user() -> bool:
    """Whether the function that asks was called from outside flowgraph."""
    return not is_ours(_frame(2).f_globals.get("__name__"))


def stack_level() -> int:
    """The ``stacklevel`` that points a warning at the user's line."""
    level = 1
    while is_ours(_frame(level).f_globals.get("__name__")):
        level += 1
    return level
