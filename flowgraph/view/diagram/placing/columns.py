"""The column of each node: the spine as short as it can be, and each ear amid the room it has."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import networkx as nx

from flowgraph.view.diagram.placing.chains import Chains
from flowgraph.view.diagram.sheet import Key


def columns_of(chains: Chains) -> dict[Key, float]:
    """Whole numbers. Inputs and outputs stand in the outermost columns, unless they are upright."""
    graph = chains.left_of
    order = list(nx.topological_sort(graph))
    before = {key: list(graph.pred[key]) for key in order}
    after = {key: list(graph.succ[key]) for key in order}
    fixed: dict[Key, float] = {}
    for chain in chains.chains:
        keys = [key for key in map(chains.column_key, chain.nodes) if key not in fixed]
        while keys:
            lows, highs = _limits(order, before, fixed, 1), _limits(order[::-1], after, fixed, -1)
            for has_low, has_high in ((True, True), (True, False), (False, True), (False, False)):
                alike = [
                    key
                    for key in keys
                    if (math.isfinite(lows[key]), math.isfinite(highs[key])) == (has_low, has_high)
                ]
                if alike:
                    break
            if has_low and has_high:
                fixed |= {key: (lows[key] + highs[key]) // 2 for key in alike}
            elif has_low or has_high:
                fixed |= {key: (lows if has_low else highs)[key] for key in alike}
            else:
                fixed[alike[0]] = 0
            keys = [key for key in keys if key not in fixed]
    columns = {key: fixed[chains.column_key(key)] for key in chains.chain_of}
    sheet = chains.flow.sheet
    ends = [key for key in (*sheet.inputs, *sheet.outputs) if not chains.chain_of[key].is_upright]
    others = [column for key, column in columns.items() if key not in ends] or [0]
    return columns | {k: min(others) - 1 if k in sheet.inputs else max(others) + 1 for k in ends}


def _limits(
    order: Sequence[Key], neighbours: Mapping[Key, list[Key]], fixed: Mapping[Key, float], way: int
) -> dict[Key, float]:
    """The first column (``way`` 1) or the last (-1) that the fixed nodes leave to each node."""
    limits: dict[Key, float] = {}
    for key in order:
        if key in fixed:
            limits[key] = fixed[key]
        else:
            reach = max((way * limits[other] for other in neighbours[key]), default=-math.inf)
            limits[key] = way * (reach + 1)
    return limits
