"""Sharing the runs of a batch among the cores."""

from __future__ import annotations

import itertools
import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Turns:
    """Hands each of so many numbers to one thread, so that a slow core holds up no other.

    A thread has a stretch of its own, and then helps with the far ends of the others. Neighbours
    write to the same fresh page, which the system would clear once for each thread that meets it.
    """

    def __init__(self, count: int, threads: int) -> None:
        ends = [count * k // threads for k in range(threads + 1)]
        self._stretches = [deque(range(*pair)) for pair in itertools.pairwise(ends)]

    def of(self, thread: int) -> Iterator[int]:
        own = self._stretches[thread]
        for stretch in self._stretches[thread:] + self._stretches[:thread]:
            with suppress(IndexError):
                while True:
                    yield stretch.popleft() if stretch is own else stretch.pop()
