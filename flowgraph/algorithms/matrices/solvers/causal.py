"""Making a structured matrix causal: two parts by rotations, and one by reversing time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.matrices.shared import shared_outputs
from flowgraph.architectures.quasiseparable import causal_form
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.matrices import each_stage, to_samples
from flowgraph.systems.state_space import (
    StateSpace,
    as_causal,
    named_stages,
    oriented_like,
    without_first_state,
)


class Causal(NamedTuple):
    """``U' T`` and ``U' b``, in the order in which the state passes."""

    stages: dict[str, Stages]
    """A, B, C and D. If T had two parts, the last rows of A and B stand apart, as As and Bs."""
    b: Stages
    upper_sizes: Stages | None = None
    """The sizes of the columns of the second part, which the rotations find on their way."""
    Q: Stages | None = None
    """The stages of the unitary ``U``, if they were asked for and T had two parts."""

    def system(self, like: StateSpace) -> StateSpace:
        """The matrix with its A and B in one piece each, which takes fresh memory."""
        A, B, C, D = (self.stages[letter] for letter in "ABCD")
        if "As" in self.stages:
            A = each_stage(_with_rows, A, self.stages["As"])
            B = each_stage(_with_rows, B, self.stages["Bs"])
        return like.with_matrices(A, B, C, D, causal=True)


def made_causal(
    parts: tuple[StateSpace, ...], b: Array, engine: str, *, with_q: bool = False
) -> Causal:
    """For one realization, or for a causal and a strictly anti-causal one."""
    first = parts[0]
    right = to_samples(b, first.D, 0)
    if len(parts) == 1:
        return Causal(named_stages(as_causal(first)), right if first.causal else right[::-1])
    lower = named_stages(first)
    upper = named_stages(oriented_like(without_first_state(as_causal(parts[1])), parts[1]))
    inputs = {f"{letter}u": stages for letter, stages in upper.items()}
    inputs |= {"Cl": lower["C"], "Dl": lower["D"], "b": right}
    settings = len(upper["A"][0]), b.shape[1], with_q
    found = shared_outputs(causal_form, *settings, engine=engine, **inputs)
    stages = lower | {name: found[name] for name in ("As", "Bs", "C", "D")}
    return Causal(stages, found["c"], found["sizes"], found.get("Q"))


def _with_rows(top: Array, bottom: Array) -> Array:
    """Each matrix of a run above that of another, with zeros to its right if that is wider."""
    widened = np.pad(top, [(0, 0), (0, 0), (0, bottom.shape[2] - top.shape[2])])
    return np.concatenate([widened, bottom], axis=1)
