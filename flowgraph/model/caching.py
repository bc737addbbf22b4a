"""A property that is computed once for each object, and takes no lock.

That of Python 3.11 has one lock for all the objects of a class. Threads then wait for each other,
and a process that is forked while another thread holds it waits for ever.
"""

from __future__ import annotations

import functools
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            value = vars(instance)[self.attrname] = self.func(instance)
            return value
