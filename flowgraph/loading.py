"""Modules that load on first use, safely on threads and across a fork."""

from __future__ import annotations

# Thread pools and logging have locks that a fork takes too. With their hooks registered before
# ours, a fork takes them after ours, and so never while it waits for an import that needs them.
import concurrent.futures.thread  # noqa: F401
import importlib
import os
import threading
from contextlib import AbstractContextManager
from types import ModuleType


def _lock_that_forks_wait_for() -> AbstractContextManager[bool]:
    """A reentrant lock. A forked process never finds it taken, nor its work half done."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release
        )
    return lock


LOADING = _lock_that_forks_wait_for()
"""Held during a late import. A child that was forked in the middle of one would wait for ever."""

COMPILING = _lock_that_forks_wait_for()
"""Held whenever LLVM is called. It is made here, as a fork would miss a lock made while it waits."""


class LazyModule:
    """Stands for a module until an attribute is needed.

    The lazy modules of ``importlib`` look empty to a second thread while the first one loads them.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._module: ModuleType | None = None

    def __getattr__(self, attribute: str) -> object:
        if attribute.startswith("_"):  # doctest and inspect ask for these of whatever they meet
            raise AttributeError(attribute)
        if self._module is None:
            with LOADING:
                self._module = importlib.import_module(self._name)
        return getattr(self._module, attribute)
