"""Computations as graphs that you can draw, single-step and compile.

The public names are listed in ``__init__.pyi``, and each loads on first use.
"""

import lazy_loader

from flowgraph.loading import LOADING as _LOADING

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    # Our own modules import these two while they load, and must not wait for the lock then.
    if name in ("architectures", "nodes") or name not in __all__:
        return _load(name)
    with _LOADING:
        globals()[name] = _load(name)
    return globals()[name]
