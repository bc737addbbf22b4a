"""Telling when a diffuse start has lost the constant of its log-likelihood.

That constant depends on the volume of the prior along the directions of ``d`` that the samples
determine. A change of basis keeps one scale for each direction. Their product is that volume if
every direction is determined in the end, or if the others were never mixed with those that are.
Otherwise the volume can depend on digits that a gap has erased.
"""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.kalman.rounding import row_sizes
from flowgraph.model.node import node
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire


def lost_volume(
    J: Wire, square: Wire, is_new: Wire, root: Wire, null: Wire, seen: Wire, r: int
) -> Wire:
    """1 where the constant is in doubt, given the changes of basis and the `Knowledge` of ``d``."""
    g = J.graph
    mixed, rescaled = g.state(np.zeros((r, r)), name="mixed"), g.state(np.zeros(r), name="rescaled")
    mixed.next, rescaled.next = mixing(mixed, rescaled, J, square, is_new)
    had_gap = g.state(0.0, name="had a gap")
    had_gap.next = np.where(np.any(seen), had_gap, 1.0)
    doubt: Wire = is_in_doubt(mixed.next, rescaled.next, had_gap.next, root, null)
    return doubt


@node(writes=("next_mixed", "next_rescaled"))
def mixing(
    mixed: Token, rescaled: Token, J: Token, square: Token, is_new: Token
) -> tuple[Token, Token]:
    """Entry (i, j) is 1 once direction j has taken on some of direction i.

    A direction that is dropped at its first change does not count: `stretch` has added its prior
    to those that are kept.
    """
    is_kept = (is_new != 0) & (np.diagonal(square) != 0)
    is_first = (is_new != 0) & (rescaled == 0)
    is_added = is_first[:, None] & (is_first & ~is_kept)
    is_taken = ((J != 0) & ~is_added) | ((square != 0) & is_kept)
    return np.where(is_taken, 1.0, mixed), np.where(is_kept, 1.0, rescaled)


@node
def is_in_doubt(mixed: Token, rescaled: Token, had_gap: Token, root: Token, null: Token) -> Token:
    """Whether an undetermined direction has taken on a determined one, or stretched against it.

    So it may have, unseen, if a gap has left a determined one as faint as the other's rounding.
    """
    is_null = np.diagonal(null) != 0
    is_stretched = (null != 0) & (rescaled[:, None] + rescaled > 0)
    is_joined = np.any(((mixed != 0) | is_stretched) & ~is_null[:, None], axis=0)
    is_blurred = (had_gap != 0) & (np.max(row_sizes(root)) > row_sizes(null.T))
    return np.where(np.any(is_null & (is_joined | is_blurred)), 1.0, 0.0)
