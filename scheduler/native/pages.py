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
from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.program import Signal
from flowgraph.scheduler.native.threads import cores

_BYTES = 8  # of a real
_HUGE_PAGE = 2**21  # bytes
_WORTH_HUGE_PAGES = 2**25  # bytes in all; beside fewer, the padding of the arrays would show
_WORTH_KEEPING = 2**21  # bytes in several arrays; the C library keeps a single one well enough
_SMALLEST_LOAN = 2**17  # bytes
_WORTH_A_THREAD = 2**23  # bytes in all; fewer are often memory that the process has already
_AT_A_TIME = 2**22  # bytes, of all arrays together
_MOST_SPARE = 2**29  # bytes
_FREE = 8  # the advice that lets Linux take pages back whenever it runs short
_POPULATE_WRITE = 23  # the advice that asks for pages; a Linux before 5.14 declines it

_SPARE: list[Array] = []
"""The blocks of results that have gone since the last large run began."""


class Room(NamedTuple):
    """Empty arrays, and how many of their bytes were not spare ones."""

    arrays: list[Array]
    fresh: int


def room_for(signals: Sequence[Signal], periods: int, *runs: int) -> Room:
    """An empty array for each signal. Given a number of runs, it has a row for each."""
    kinds = [((*runs, periods * rate, *kind.shape), kind.dtype) for kind, rate in signals]
    reals_a_period = sum([rate * kind.doubles for kind, rate in signals])
    total = math.prod(runs) * periods * reals_a_period * _BYTES
    if total < (_WORTH_HUGE_PAGES if len(signals) == 1 else _WORTH_KEEPING):
        return Room([np.empty(*kind) for kind in kinds], total)
    spare = []
    with suppress(IndexError):  # another thread may be taking them too
        while True:
            spare.append(_SPARE.pop())
    before = sum(map(len, spare))
    arrays = [_on_loan(*kind, spare, total >= _WORTH_HUGE_PAGES) for kind in kinds]
    return Room(arrays, total - before + sum(map(len, spare)))


def _on_loan(shape: tuple[int, ...], dtype: type, spare: list[Array], may_be_huge: bool) -> Array:
    """An array that starts on a page, in a block that becomes spare once nothing refers to it.

    numpy asks for huge pages for a block of two or more, and gets those that lie wholly in it.
    """
    needed = math.prod(shape) * np.dtype(dtype).itemsize
    if needed < _SMALLEST_LOAN:
        return np.empty(shape, dtype)
    page = _HUGE_PAGE if may_be_huge and 2 * needed >= _HUGE_PAGE else mmap.PAGESIZE
    size, sizes = (math.ceil(needed / page) + 1) * page, [len(block) for block in spare]
    block = spare.pop(sizes.index(size)) if size in sizes else np.empty(size, np.uint8)
    start = -block.ctypes.data % page
    # numpy does not look behind a memoryview, so every view of the result keeps this loan alive.
    loan = np.frombuffer(block.data, np.uint8)
    weakref.finalize(loan, _keep_as_spare, block, start, size - page).atexit = False
    return np.ndarray(shape, dtype, loan, start)


def _keep_as_spare(block: Array, start: int, size: int) -> None:
    """But only if the system is free to take those bytes of it back."""
    has_room = sys.platform == "linux" and len(block) + sum(map(len, _SPARE)) <= _MOST_SPARE
    if has_room and not _madvise()(block.ctypes.data + start, size, _FREE):
        _SPARE.append(block)


@functools.cache
def _madvise() -> Callable[[int, int, int], int]:
    function = ctypes.CDLL(None).madvise
    function.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    return function


def fetching_pages(room: Room) -> AbstractContextManager[None]:
    """Meanwhile, have the pages of the arrays fetched, each from its start on.

    Linux can be asked for the pages early, and that changes none of their contents.
    """
    if room.fresh < _WORTH_A_THREAD or sys.platform != "linux" or cores() < 2:
        return nullcontext()
    return _in_a_thread(room.arrays, room.fresh // _AT_A_TIME)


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
