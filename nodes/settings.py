"""Checks of the numbers that a node is made with."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Token, as_token


def finite_setting(what: str, value: ArrayLike, *, real: bool = True) -> Token:
    """A setting of a node as a token, if it is finite."""
    token = as_token(value, what)
    if not np.all(np.isfinite(token)) or (real and np.iscomplexobj(token)):
        raise DataError(f"{what} is {token}. Give finite {'real ' if real else ''}numbers.")
    return token


def positive_setting(what: str, value: ArrayLike) -> Token:
    """A setting of a node as a token, if it is finite and above zero."""
    token = finite_setting(what, value)
    if not np.all(token > 0):
        raise DataError(f"{what} is {token}. Give a number above zero.")
    return token
