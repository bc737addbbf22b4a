"""The hook through which Jupyter reaches the views, which nothing below them may import."""

from __future__ import annotations

import pkgutil
from typing import Any


class Displayed:
    """An object that `flowgraph.view.notebook` can show."""

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        return pkgutil.resolve_name("flowgraph.view.notebook:bundle")(self)
