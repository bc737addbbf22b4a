"""Outputs, inputs and constants that stand right at the port that they serve, and need no place."""

from __future__ import annotations

from collections import Counter

from flowgraph.view.diagram.sheet import End, Sheet, Wire


def make_tags(sheet: Sheet) -> None:
    """Turn the loose ends at a frame, or several at one closed graph, into tags."""
    wires_at, fans = sheet.wires_at(), sheet.fans()
    kept = sheet.places or {*sheet.inputs[:1], *sheet.outputs[:1]}  # the ends of the forward path
    loose = [
        (wire, host, key)
        for wire in sheet.wires
        for host, (key, _) in ((wire.source, wire.target), (wire.target, wire.source))
        if sheet.parts[key].kind in ("terminal", "source") and key not in kept
        if len(wires_at[key]) == len(fans[wire.source]) == 1 and _is_bare(sheet, wire)
    ]
    counts = Counter(host.part for _, host, _ in loose)
    for wire, host, key in loose:
        shape = sheet.parts[key]
        is_closed = sheet.parts[host.part].kind == "closed" and counts[host.part] > 1
        if is_closed or _room_at_frame(sheet, host) >= shape.size.imag:
            sheet.tags[host] = wire, shape
    tagged = [wire for wire, _ in sheet.tags.values()]
    sheet.wires = [wire for wire in sheet.wires if wire not in tagged]
    sheet.remove({key for wire, _, key in loose if wire in tagged})


def _is_bare(sheet: Sheet, wire: Wire) -> bool:
    return not (wire.dots or wire.note or wire.leaves_room or wire.source in sheet.signal_names)


def _room_at_frame(sheet: Sheet, end: End) -> float:
    """The distance from a port on the left or right of a frame to the next; 0 for any other port."""
    if end.part not in sheet.insides:
        return 0.0
    gates = sheet.insides[end.part].gates
    point, side = gates[end.port]
    others = (gate for port, gate in gates.items() if gate.side == side and port != end.port)
    return (
        min((abs(gate.point - point) for gate in others), default=float("inf"))
        if side.real
        else 0.0
    )
