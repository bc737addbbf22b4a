"""Taking a part of a token."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from flowgraph.model.errors import DataError, ShapeError
from flowgraph.model.node import Function, Node, Recipe, uses
from flowgraph.model.stages import Settings
from flowgraph.model.tokens import Token


class Slice(Node):
    """Take ``token[index]``. Ports: ``inp`` to ``out``.

    Write the index with ``np.s_``. ``stages=`` gives one index a stage instead.
    """

    def __init__(
        self, index: object = None, *, stages: Iterable[object] | Settings | None = None
    ) -> None:
        if (index is None) == (stages is None):
            raise DataError("a Slice needs either an index, such as np.s_[:2], or stages=.")
        if stages is None:
            self.index = _as_index(index)
        elif isinstance(stages, Settings):
            self.coefficients = {"index": stages}
        else:
            self.coefficients = {"index": Settings((_as_index(each), 1) for each in stages)}

    @property
    def label(self) -> str:
        return "[k]" if self.coefficients else f"[{', '.join(map(_index_label, self.index))}]"

    def functions(self) -> Mapping[str, Function]:
        return {"take": Function(self._take, uses(["inp", *self.coefficients]), uses("out"))}

    def _recipe(self) -> Recipe:
        return (
            ((), {"stages": self.coefficients["index"]})
            if self.coefficients
            else ((self.index,), {})
        )

    def _take(self, inp: Token, index: Any = None) -> Token:
        try:
            part: Token = inp[self.index if index is None else index]
            return part
        except IndexError as error:
            raise ShapeError(
                f"cannot index a token of shape {inp.shape}: {error}. Mend the index."
            ) from None


def _as_index(index: object) -> tuple[Any, ...]:
    parts = index if isinstance(index, tuple) else (index,)
    return tuple(
        np.asarray(part).tolist() if isinstance(part, list | np.ndarray) else part for part in parts
    )


def _index_label(part: object) -> str:
    if not isinstance(part, slice):
        return "..." if part is Ellipsis else str(part)
    ends = [part.start, part.stop] + ([] if part.step is None else [part.step])
    return ":".join("" if end is None else str(end) for end in ends)
