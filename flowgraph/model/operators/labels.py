"""How a coefficient is written in a diagram."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.stages import Varying
from flowgraph.model.tokens import show

_LOWERED_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_LONGEST = 24  # characters of an array's entries that still make a label


def coefficient_label(value: ArrayLike | Varying) -> str:
    """A scalar or a few numbers by value, and a larger array by words that no value looks like."""
    if isinstance(value, Varying):
        return "by stage"
    value = np.asarray(value)
    if value.size == 1:
        return show(np.ravel(value)[0])
    size = "\N{MULTIPLICATION SIGN}".join(map(str, value.shape))
    if not value.any():
        return f"zeros({size})"
    if value.shape == (len(value),) * 2 and np.count_nonzero(value) == len(value):
        scale, identity = value[0, 0], "I" + str(len(value)).translate(_LOWERED_DIGITS)
        if np.all(np.diagonal(value) == scale):
            return identity if scale == 1 else f"{show(scale)}·{identity}"
    if value.size <= 4 and len(show(value)) <= _LONGEST:
        return show(value)
    if np.all(value == 1):
        return f"ones({size})"
    return {1: f"vector of {size}", 2: f"{size} matrix"}.get(value.ndim, f"{size} array")
