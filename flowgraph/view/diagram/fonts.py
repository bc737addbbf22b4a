"""Starting the fontconfig that comes inside pygraphviz's Linux wheels."""

from __future__ import annotations

import ctypes
import functools
from pathlib import Path

import pygraphviz


@functools.cache
def load_fonts() -> None:
    """Give that fontconfig the system's configuration, and nothing more.

    Left to start itself, it also reads every unused sample in ``/usr/share/fontconfig/conf.avail``.
    Those are written for the system's newer fontconfig, so it warns of elements that it does not
    know. Faults in the configuration that is in use are still reported.
    """
    bundled = Path(pygraphviz.__file__).parent.with_name("pygraphviz.libs")
    for file in bundled.glob("libfontconfig*"):
        fontconfig = ctypes.CDLL(str(file))
        fontconfig.FcConfigCreate.restype = ctypes.c_void_p
        config = ctypes.c_void_p(fontconfig.FcConfigCreate())
        default_file, complains = None, True
        if fontconfig.FcConfigParseAndLoad(config, default_file, complains):
            fontconfig.FcConfigSetCurrent(config)
        else:  # it will fall back on its built-in configuration
            fontconfig.FcConfigDestroy(config)
