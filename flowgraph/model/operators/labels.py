"""How a coefficient is written in a diagram."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.stages import Varying
from flowgraph.model.tokens import show


def coefficient_label(value: ArrayLike | Varying) -> str:
    """A scalar by its value, and an array by its size."""
    if isinstance(value, Varying):
        return "by stage"
    return show(np.ravel(value)[0]) if np.size(value) == 1 else "x".join(map(str, np.shape(value)))
