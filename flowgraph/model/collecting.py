"""Holding off Python's garbage collector while much is built that all stays alive."""

from __future__ import annotations

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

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
            _search_the_new()
        finally:
            gc.enable()
            _PAUSES.pop()


def _search_the_new() -> None:
    """Do the search that is due, but only among the new objects.

    The collector would sometimes go on to the older ones, which are all alive until a run is over.
    It still does so if this has gone on for long, so garbage cannot pile up.
    """
    (new, searches, _), (most_new, most_searches, _) = gc.get_count(), gc.get_threshold()
    if 0 < most_new < new and searches < 2 * most_searches:
        gc.collect(0)


if hasattr(os, "register_at_fork"):  # a child does not have the thread that would switch it on
    os.register_at_fork(after_in_child=lambda: gc.enable() if _PAUSES else None)
