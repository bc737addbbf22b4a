"""Fresh memory for large outputs.

The system clears each page when it is first written, which can take a third of a run's time. That is
quicker in huge pages, and an idle core can see to it ahead of the loop.
"""

from __future__ import annotations

import ctypes
import math
import mmap
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.program import Signal
from flowgraph.scheduler.native.threads import cores

_BYTES = 8  # of a real
_HUGE_PAGE = 2**21  # bytes
_WORTH_HUGE_PAGES = 2**25  # bytes in all; beside fewer, the padding of the arrays would show
_WORTH_A_THREAD = 2**23  # bytes in all; fewer are often memory that the process has already
_AT_A_TIME = 2**22  # bytes, of all arrays together
_POPULATE_WRITE = 23  # the advice that asks for pages; a Linux before 5.14 declines it


def room_for(signals: Sequence[Signal], periods: int, *runs: int) -> list[Array]:
    """An empty array for each signal. Given a number of runs, it has a row for each."""
    kinds = [((*runs, periods * rate, *kind.shape), kind.dtype) for kind, rate in signals]
    reals = math.prod(runs) * periods * sum([rate * kind.doubles for kind, rate in signals])
    empty = np.empty if reals * _BYTES < _WORTH_HUGE_PAGES else _on_huge_pages
    return [empty(*kind) for kind in kinds]


def _on_huge_pages(shape: tuple[int, ...], dtype: type) -> Array:
    """numpy asks for huge pages for a block of two or more, and gets those that lie wholly in it."""
    pages = math.prod(shape) * np.dtype(dtype).itemsize / _HUGE_PAGE
    if pages < 0.5:
        return np.empty(shape, dtype)
    block = np.empty((math.ceil(pages) + 1) * _HUGE_PAGE, np.uint8)
    return np.ndarray(shape, dtype, block, -block.ctypes.data % _HUGE_PAGE)


def fetching_pages(outputs: Sequence[Array]) -> AbstractContextManager[None]:
    """Meanwhile, have the pages of some contiguous arrays fetched, each from its start on.

    Linux can be asked for the pages early, and that changes none of their contents.
    """
    total = sum([output.nbytes for output in outputs])
    if total < _WORTH_A_THREAD or sys.platform != "linux" or cores() < 2:
        return nullcontext()
    return _in_a_thread(outputs, total // _AT_A_TIME)


@contextmanager
def _in_a_thread(outputs: Sequence[Array], turns: int) -> Iterator[None]:
    is_over = threading.Event()
    thread = threading.Thread(target=_fetch, args=(outputs, turns, is_over))
    try:
        thread.start()
    except RuntimeError:  # no thread is to be had, and the run needs none
        yield
        return
    try:
        yield
    finally:
        is_over.set()
        thread.join()


def _fetch(outputs: Sequence[Array], turns: int, is_over: threading.Event) -> None:
    advise = ctypes.CDLL(None).madvise
    advise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    spans = [(output.ctypes.data, output.nbytes) for output in outputs]
    for turn in range(turns):
        for address, size in spans:
            first, last = (address + size * k // turns for k in (turn, turn + 1))
            first -= first % mmap.PAGESIZE
            if is_over.is_set() or advise(first, last - first, _POPULATE_WRITE):
                return
