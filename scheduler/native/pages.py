"""Memory for large outputs.

The system clears each page when it is first written, which can take half of a run's time. That is
quicker in huge pages, and an idle core can see to it ahead of the loop. It is not needed at all for
the memory of an earlier result that nothing refers to any more.
"""

from __future__ import annotations

import ctypes
import functools
import math
import mmap
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.program import Signal
from flowgraph.scheduler.native.threads import cores

_BYTES = 8  # of a real
_HUGE_PAGE = 2**21  # bytes
_WORTH_HUGE_PAGES = 2**25  # bytes in all; beside fewer, the padding of the arrays would show
_WORTH_A_THREAD = 2**23  # bytes in all; fewer are often memory that the process has already
_AT_A_TIME = 2**22  # bytes, of all arrays together
_MOST_SPARE = 2**29  # bytes
_FREE = 8  # the advice that lets Linux take pages back whenever it runs short
_POPULATE_WRITE = 23  # the advice that asks for pages; a Linux before 5.14 declines it

_SPARE: list[Array] = []
"""The blocks of results that have gone since the last large run began."""


def room_for(signals: Sequence[Signal], periods: int, *runs: int) -> list[Array]:
    """An empty array for each signal. Given a number of runs, it has a row for each."""
    kinds = [((*runs, periods * rate, *kind.shape), kind.dtype) for kind, rate in signals]
    reals = math.prod(runs) * periods * sum([rate * kind.doubles for kind, rate in signals])
    if reals * _BYTES < _WORTH_HUGE_PAGES:
        return [np.empty(*kind) for kind in kinds]
    spare = []
    with suppress(IndexError):  # another thread may be taking them too
        while True:
            spare.append(_SPARE.pop())
    return [_on_huge_pages(*kind, spare) for kind in kinds]


def _on_huge_pages(shape: tuple[int, ...], dtype: type, spare: list[Array]) -> Array:
    """numpy asks for huge pages for a block of two or more, and gets those that lie wholly in it."""
    pages = math.prod(shape) * np.dtype(dtype).itemsize / _HUGE_PAGE
    if pages < 0.5:
        return np.empty(shape, dtype)
    size = (math.ceil(pages) + 1) * _HUGE_PAGE
    sizes = [len(block) for block in spare]
    block = spare.pop(sizes.index(size)) if size in sizes else np.empty(size, np.uint8)
    # numpy does not look behind a memoryview, so every view of the result keeps this loan alive.
    loan = np.frombuffer(block.data, np.uint8)
    weakref.finalize(loan, _keep_as_spare, block).atexit = False
    return np.ndarray(shape, dtype, loan, -block.ctypes.data % _HUGE_PAGE)


def _keep_as_spare(block: Array) -> None:
    """But only if the system is free to take the memory back."""
    if sys.platform == "linux" and sum(map(len, _SPARE)) + len(block) <= _MOST_SPARE:
        first = block.ctypes.data + -block.ctypes.data % _HUGE_PAGE
        if not _madvise()(first, len(block) - _HUGE_PAGE, _FREE):
            _SPARE.append(block)


@functools.cache
def _madvise() -> Callable[[int, int, int], int]:
    function = ctypes.CDLL(None).madvise
    function.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    return function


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
    spans = [(output.ctypes.data, output.nbytes) for output in outputs]
    for turn in range(turns):
        for address, size in spans:
            first, last = (address + size * k // turns for k in (turn, turn + 1))
            first -= first % mmap.PAGESIZE
            if is_over.is_set() or _madvise()(first, last - first, _POPULATE_WRITE):
                return
