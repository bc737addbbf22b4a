"""The constants that guard against overflow or decide ranks, and their counterparts in float32.

A graph may have come from a file, so they are known by their values and by whose they are.
"""

from __future__ import annotations

import math

import numpy as np

from flowgraph.architectures import adaptive, linear_loops
from flowgraph.architectures.kalman import diffuse
from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.primitives import GROW, HUGE, SHRINK, TINY
from flowgraph.model.tokens import Array
from flowgraph.nodes import orthogonalization

_DOUBLE, _SINGLE = np.finfo(np.float64), np.finfo(np.float32)
_EPS, _SINGLE_EPS = float(_DOUBLE.eps), float(_SINGLE.eps)
_MOST_ROUNDINGS = 1024  # no bound on rounding is a larger multiple of eps
_FAR = 100  # a power of two with such an exponent is there to keep a value in range
_ARCHITECTURES = "flowgraph.architectures"


def _same_share_of_the_range(power_of_two: float) -> float:
    return float(2.0 ** round(math.log2(power_of_two) * _SINGLE.maxexp / _DOUBLE.maxexp))


def _same_share_of_the_digits(bound: float) -> float:
    return float(bound ** (_SINGLE.nmant / _DOUBLE.nmant))


_IN_ANY_FUNCTION = {
    **{guard: _same_share_of_the_range(guard) for guard in (HUGE, TINY, SHRINK, GROW)},
    **{
        float(getattr(_DOUBLE, x)): float(getattr(_SINGLE, x))
        for x in ("eps", "tiny", "max", "min")
    },
}
"""Those of the primitives and of ``np.finfo``, which a user's function may have too."""

_BY_MODULE = {
    diffuse.__name__: {x: _same_share_of_the_digits(x) for x in (diffuse.WORN, 1 / diffuse.WORN)},
    adaptive.__name__: {
        x: _same_share_of_the_digits(x)
        for x in (adaptive.WOUND_UP, adaptive.WOUND_UP**2, adaptive.FAINTEST_R, adaptive.FAINTEST_S)
    },
    linear_loops.__name__: {1 / (8 * _EPS): 1 / (8 * _SINGLE_EPS)},
}
"""These could be a model's data too, so they count only in the nodes that have them as guards."""

_ON_WIRES = (diffuse.UNSEEN, 1 / diffuse.UNSEEN)


def _module_of(node: Actor) -> str:
    function = next(iter(node.behaviour.functions.values()))
    return str(getattr(function.body, "__module__", ""))


class Guards:
    """Replaces the guards among the numbers of a netlist's nodes."""

    def __init__(self, netlist: Netlist) -> None:
        modules = self._modules = {node: _module_of(node) for node in netlist.actors}
        self._written = {
            node
            for node, module in modules.items()
            if module.startswith((_ARCHITECTURES, orthogonalization.__name__))
        }
        graphs = {x.path[:-1] for x in self._written if modules[x].startswith(_ARCHITECTURES)}
        self._wired = {
            node
            for node, module in modules.items()
            if node.path[:-1] in graphs and module.startswith("flowgraph.model.operators")
        }

    def in_float32(self, values: Array, node: Actor | None, *, is_coefficient: bool) -> Array:
        """Some reals of a node: a coefficient or a state, or else numbers in its function."""
        if not values.ndim and node is not None:
            values = np.array(self._scalar(float(values), node, is_coefficient))
        if node in self._wired:
            for guard in _ON_WIRES:
                values = np.where(values == guard, _same_share_of_the_range(guard), values)
        return values

    def _scalar(self, value: float, node: Actor, is_coefficient: bool) -> float:
        if not is_coefficient and value in _IN_ANY_FUNCTION:
            return _IN_ANY_FUNCTION[value]
        if node not in self._written and node not in self._wired:
            return value
        if 0 < value <= _MOST_ROUNDINGS * _EPS and value % _EPS == 0:
            return value / _EPS * _SINGLE_EPS
        fraction, exponent = math.frexp(value)
        if node in self._written and fraction == 0.5 and abs(exponent - 1) >= _FAR:
            return _same_share_of_the_range(value)
        return _BY_MODULE.get(self._modules[node], {}).get(value, value)
