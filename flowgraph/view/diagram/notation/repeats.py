"""Leaving out the middle of a long row of like cells, such as the taps of a filter."""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

from flowgraph.view.diagram.notation.symbols import sized
from flowgraph.view.diagram.scene import EAST, SOUTH, along
from flowgraph.view.diagram.sheet import End, Key, Sheet, Wire

_FEWEST_CELLS = 8
_KEPT = 1  # regular cells on either side of the dots
_FEWEST_HIDDEN = 3
_MOST_WIRES = 12  # a part with more is a hub, which serves all cells and belongs to none


def leave_out_repeats(sheet: Sheet) -> None:
    """Replace each long run of like cells by dots in the wires that run through it."""
    wires_at = sheet.wires_at()
    looks = {key: _look(sheet, key, wires) for key, wires in wires_at.items()}
    alike: dict[Hashable, list[Key]] = defaultdict(list)
    for key, wires in wires_at.items():
        if len(wires) <= _MOST_WIRES:
            alike[looks[key]].append(key)
    for anchors in sorted((x for x in alike.values() if len(x) >= _FEWEST_CELLS), key=len):
        cell_of = _cells(anchors, wires_at)
        steps = (
            abs(cell_of[wire.source.part] - cell_of[wire.target.part])
            for wire in sheet.wires
            if wire.source.part in cell_of and wire.target.part in cell_of
        )
        if max(steps, default=0) <= 1 and (runs := _runs(cell_of, looks)):
            for run in runs:
                _hide(sheet, run, cell_of, looks)
            _close_gaps(sheet)
            return


def _look(sheet: Sheet, key: Key, wires: list[Wire]) -> Hashable:
    """All that a part shows and is joined to, but for names and coefficients."""

    def plain(part: Key) -> Hashable:
        shape = sheet.parts[part]
        if shape.kind == "port":  # the ports of a frame all stay
            return part
        return shape.kind, shape.text if shape.kind in ("box", "delay", "rotor") else ""

    neighbours = Counter(
        (wire.source.port, plain(wire.target.part))
        if wire.source.part == key and sheet.parts[key].kind != "terminal"
        else (wire.is_subtracted, wire.dots, plain(wire.source.part))
        for wire in wires
    )
    return plain(key), frozenset(neighbours.items())


def _cells(anchors: list[Key], wires_at: Mapping[Key, list[Wire]]) -> dict[Key, int]:
    """For each part but the hubs, the number of the nearest anchor."""
    cell_of = {key: k for k, key in enumerate(anchors)}
    reached = list(anchors)
    for key in reached:
        for wire in wires_at[key]:
            for other in (wire.source.part, wire.target.part):
                if other not in cell_of and len(wires_at[other]) <= _MOST_WIRES:
                    cell_of[other] = cell_of[key]
                    reached.append(other)
    return cell_of


def _runs(cell_of: Mapping[Key, int], looks: Mapping[Key, Hashable]) -> list[range]:
    """The cells that can go: those amid others that look the same."""
    contents: dict[int, Counter[Hashable]] = defaultdict(Counter)
    for key, cell in cell_of.items():
        contents[cell][looks[key]] += 1
    runs = []
    for _, group in itertools.groupby(sorted(contents), contents.__getitem__):
        cells = list(group)
        runs.append(range(cells[0] + _KEPT, cells[-1] + 1 - _KEPT))
    return [run for run in runs if len(run) >= _FEWEST_HIDDEN]


def _hide(
    sheet: Sheet, run: range, cell_of: Mapping[Key, int], looks: Mapping[Key, Hashable]
) -> None:
    hidden = {key for key, cell in cell_of.items() if cell in run}
    paths = tuple(path for key in hidden if (path := sheet.parts[key].path) is not None)
    lanes: dict[Hashable, list[End]] = defaultdict(list)
    wires, drawn = [], set()
    spans = ((cell_of.get(w.source.part), cell_of.get(w.target.part)) for w in sheet.wires)
    has_lanes = any(None not in span and span[0] != span[1] for span in spans)
    for wire in sheet.wires:
        is_leaving = wire.source.part in hidden
        if is_leaving == (wire.target.part in hidden):
            wires += [] if is_leaving else [wire]
            continue
        inner, outer = (wire.source, wire.target) if is_leaving else (wire.target, wire.source)
        if outer.part in cell_of:  # the k-th signal of its sort to enter is the k-th to leave
            is_onward = cell_of[wire.source.part] < cell_of[wire.target.part]
            sort = looks[wire.source.part], wire.source.port, is_onward
            if wire.source not in (signals := lanes[sort, is_leaving]):
                signals.append(wire.source)
            key: Key = ("dots", run.start, sort, signals.index(wire.source))
        elif has_lanes and outer not in sheet.port_labels:  # what goes to every cell needs no more
            continue
        else:
            key = ("dots", run.start, outer.part, is_leaving)
        if key not in sheet.parts:
            sheet.parts[key] = replace(sized("dots"), absorbed=paths)
        if inner.part in sheet.places and (
            key not in sheet.places or cell_of[inner.part] == run.start
        ):
            sheet.places[key] = sheet.places[inner.part]
        if (mark := (key, is_leaving, outer.part if is_leaving else None)) not in drawn:
            drawn.add(mark)
            if outer.part not in cell_of and outer in sheet.port_labels:
                sheet.port_labels[outer] = "⋮"
            wires.append(_diverted(wire, key, is_leaving))
    sheet.wires = wires
    sheet.remove(hidden)
    sheet.legend.append(f"the dots stand for {len(run):,} more cells like those beside them")


def _diverted(wire: Wire, dots: Key, is_leaving: bool) -> Wire:
    if is_leaving:
        return replace(wire, source=End(dots, "out"))
    return Wire(wire.source, End(dots, "inp"), holds_state=wire.holds_state)


def _close_gaps(sheet: Sheet) -> None:
    """Bring the places on either side of the dots together."""
    for axis in (EAST, SOUTH):
        levels = sorted({along(at, axis) for at in sheet.places.values()})
        steps = (min(b - a, 1.0) for a, b in itertools.pairwise(levels))
        closed = dict(zip(levels, itertools.accumulate(steps, initial=0.0), strict=False))
        for key, at in sheet.places.items():
            sheet.places[key] = at + (closed[along(at, axis)] - along(at, axis)) * axis
