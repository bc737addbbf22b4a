"""Holding off Python's garbage collector while much is built that all stays alive."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

_MANY = 20_000  # new objects
_PAUSES: list[None] = []  # an item while some thread has switched the collector off


@contextmanager
def uncollected() -> Iterator[None]:
    """For a graph of thousands of nodes, its searches would take a third of the time."""
    if not gc.isenabled():
        yield
        return
    _PAUSES.append(None)
    gc.disable()
    try:
        yield
    finally:
        try:
            if gc.get_count()[0] > _MANY:
                gc.collect(1)  # one search makes them all old, where the collector would take two
        finally:
            gc.enable()
            _PAUSES.pop()


if hasattr(os, "register_at_fork"):  # a child does not have the thread that would switch it on
    os.register_at_fork(after_in_child=lambda: gc.enable() if _PAUSES else None)
