"""A place for every part: the user's own, or else one that follows the flow."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple, get_args

from flowgraph.view.diagram.placing.chains import Chain, Chains, Preference, spines
from flowgraph.view.diagram.placing.columns import columns_of
from flowgraph.view.diagram.placing.flow import Flow, Fork
from flowgraph.view.diagram.placing.rows import Rows
from flowgraph.view.diagram.scene import EAST, NORTH, SOUTH, WEST, Box, Point, along
from flowgraph.view.diagram.sheet import Key, Sheet, Wire

_USERS_SPACING, _FLOW_SPACING = 54 + 54j, 12 + 36j
_BESIDE_FRAMES = 12 + 12j  # lets rows line up with the ports of a frame
# What counts against an arrangement, in crossings, and what counts for it.
_HEAD_ON = 1.5  # a forward chain that ends on a backward one
_COLUMN, _LANE, _ON_SPINE = 0.2, 0.3, 0.15
_MOST_FOR_CHOICE = 70  # a larger graph is laid out once, not in each of the ways


def place(sheet: Sheet) -> None:
    """Give each part of a sheet a place of its own."""
    if sheet.places:
        sheet.spacing = sheet.spacing or _USERS_SPACING
        placed = set(sheet.places)
        _complete(sheet)
        _move_ports_out(sheet, placed)
    elif sheet.parts:
        sheet.spacing = _BESIDE_FRAMES if sheet.insides else _FLOW_SPACING
        _place_by_flow(sheet)
    _part_twins(sheet)


def _complete(sheet: Sheet) -> None:
    """Put each part that has no place beside its neighbours, where it is in no wire's way."""
    places, wires_at = sheet.places, sheet.wires_at()
    while waiting := [key for key in sheet.parts if key not in places]:
        ready = [key for key in waiting if any(_wishes(sheet, key, wires_at))]
        for key in ready or waiting[:1]:
            spots = [
                spot for rank in zip(*_wishes(sheet, key, wires_at), strict=True) for spot in rank
            ]
            start = spots[0] if spots else 0j
            beneath = (start + SOUTH * k for k in itertools.count())
            places[key] = next(x for x in itertools.chain(spots, beneath) if _is_free(sheet, x))


def _wishes(sheet: Sheet, key: Key, wires_at: Mapping[Key, list[Wire]]) -> list[list[Point]]:
    """Places for a part, the best first: between its neighbours, and then round each."""
    places, wishes = sheet.places, []
    before = [w.source for w in wires_at[key] if w.source.part in places]
    after = [w.target for w in wires_at[key] if w.target.part in places]
    for source in before:
        has_loop = any(
            w.source == source and w.target.part == source.part for w in wires_at[source.part]
        )
        steps = [0.5 - 0.4j if has_loop else EAST, SOUTH, 0.5 + 0.5j, EAST + SOUTH]
        wishes.append([places[source.part] + step for step in steps])
    for target in after:
        is_in_mesh = any(
            w.is_dashed and w.source.part == target.part for w in wires_at[target.part]
        )
        steps = [NORTH, WEST] if is_in_mesh and target.port == "b" else [WEST, NORTH]
        wishes.append([places[target.part] + step for step in (*steps, -0.5 - 0.5j, SOUTH)])
    if before and after:
        first, last = places[before[0].part], places[after[0].part]
        middle = complex((first + last).real / 2, first.imag)
        wishes.insert(0, [middle + step for step in (0, SOUTH, NORTH, 2 * SOUTH)])
    return wishes


def _is_free(sheet: Sheet, spot: Point) -> bool:
    """Whether a place is clear of the parts, and of the straight wires between them."""
    places = sheet.places
    runs = (
        Box.round((places[wire.source.part], places[wire.target.part]))
        for wire in sheet.wires
        if wire.source.part in places and wire.target.part in places
    )
    here = Box(spot, spot).grown(0.25)
    return all(abs(spot - other) >= 0.5 for other in places.values()) and not any(
        run.meets(here) for run in runs if not (run.size.real and run.size.imag)
    )


def _move_ports_out(sheet: Sheet, placed: Container[Key]) -> None:
    """Move the ports of a nested graph to its border, so that nothing lies between them and it."""
    ports = [key for key, shape in sheet.parts.items() if shape.kind == "port"]
    inner = Box.round([at for key, at in sheet.places.items() if key not in ports] or [0j])
    for key in ports:
        at, is_input = sheet.places[key], key in sheet.inputs
        beyond = {side: along(at - inner.rim(side, 0), side) for side in (WEST, EAST, NORTH, SOUTH)}
        side = max(beyond, key=beyond.__getitem__)
        if beyond[side] <= 0 or key not in placed:
            side = WEST if is_input else EAST
        sheet.places[key] = at + side * (0.5 - beyond[side])
        sheet.headings[key] = -side if is_input else side


def _part_twins(sheet: Sheet) -> None:
    """Move a part aside if another has its place."""
    taken = set()
    for key, at in sheet.places.items():
        is_upright = sheet.headings.get(key, EAST).imag
        while at in taken:
            at += 0.25 * (EAST if is_upright else SOUTH)
        taken.add(at)
        sheet.places[key] = at


class _Arrangement(NamedTuple):
    chains: Chains
    columns: dict[Key, float]
    rows: Rows

    @classmethod
    def of(cls, flow: Flow, spine: Sequence[Key], preference: Preference) -> _Arrangement:
        chains = Chains(flow, spine, preference)
        columns = columns_of(chains)
        return cls(chains, columns, Rows(chains, columns))

    def clutter(self) -> float:
        """What makes the picture hard to follow, counted in crossings."""
        chain_of, level = self.chains.chain_of, self.rows.level
        head_on = sum(
            chain.start is not None and chain.heading > 0 > chain_of[chain.end].heading
            for chain in level
            if chain.end is not None
        )
        width = max(self.columns.values()) - min(self.columns.values())
        lanes = float(self.rows.rows.max()) + sum(not chain.nodes for chain in level)
        return (
            self.rows.crossings()
            + _HEAD_ON * head_on
            + _COLUMN * width
            + _LANE * lanes
            - _ON_SPINE * len(level[0].nodes)
        )


def _place_by_flow(sheet: Sheet) -> None:
    flow = Flow(sheet)
    ways = list(itertools.product(spines(flow), get_args(Preference)))
    ways = ways[:1] if len(sheet.parts) > _MOST_FOR_CHOICE else ways
    best = min((_Arrangement.of(flow, *way) for way in ways), key=_Arrangement.clutter)
    shifts, places = _junction_shifts(best), {}
    for chain in best.chains.chains:
        for key in (key for key in chain.nodes if key in sheet.parts):
            column = best.columns[key] + shifts.get(best.chains.column_key(key), 0)
            if chain.is_upright:
                side = _side_of_rung(best, chain)
                row, heading = best.rows.row_of(chain.end) + side.imag / 2, -side
            else:
                row, heading = best.rows.row_of(key), complex(chain.heading)
            places[key], sheet.headings[key] = complex(column, row), heading
    used = sorted({at.imag for at in places.values()})  # a lane needs no more than a track
    sheet.places = {key: complex(at.real, used.index(at.imag)) for key, at in places.items()}
    trunks = {
        (key.source, following)
        for chain in best.chains.chains
        for key, following in itertools.pairwise([*chain.nodes, chain.end])
        if isinstance(key, Fork)
    }
    for wire in sheet.wires:
        wire.is_trunk = (wire.source, wire.target.part) in trunks


def _side_of_rung(arrangement: _Arrangement, rung: Chain) -> Point:
    """The side of its junction on which a rung stands: toward its start, or else a free one."""
    rows = arrangement.rows
    here = rows.row_of(rung.end)
    if rung.start is not None:
        return NORTH if rows.row_of(rung.start) < here else SOUTH
    others = [rows.rows[riser.chain] for riser in rows.risers if riser.anchor == rung.end]
    if any(row != here for row in others):
        return SOUTH if any(row < here for row in others) else NORTH
    return NORTH if arrangement.chains.chain_of[rung.end].heading > 0 else SOUTH


def _junction_shifts(arrangement: _Arrangement) -> dict[Key, float]:
    """Move a junction off its column if a symbol or another wire is in the way of its risers."""
    chains, columns, rows = arrangement
    reaches: dict[Key, list[float]] = defaultdict(list)
    for key, chain in chains.chain_of.items():
        if not chain.is_upright:
            reaches[chains.column_key(key)].append(rows.row_of(key))
        elif chain.start is None:
            reaches[chains.column_key(key)] += [rows.row_of(chain.end) + y for y in (-0.5, 0.5)]
    for riser in rows.risers:
        if chains.flow.is_junction(riser.anchor):
            reaches[chains.column_key(riser.anchor)].append(rows.rows[riser.chain])
    taken: dict[float, list[tuple[float, float]]] = defaultdict(list)
    shifts = {}
    for key in sorted(reaches, key=chains.flow.is_junction):
        top, bottom, shift = min(reaches[key]), max(reaches[key]), 0.0
        while any(top <= low and high <= bottom for high, low in taken[columns[key] + shift]):
            shift = (shift - 1) / 2
        taken[columns[key] + shift].append((top, bottom))
        shifts[key] = shift
    return shifts
