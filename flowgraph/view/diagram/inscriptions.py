"""What is written and drawn inside a symbol, and the room that it needs."""

from __future__ import annotations

import itertools

from flowgraph.view.diagram.scene import Label, Point, Scene, Shape
from flowgraph.view.diagram.text import SMALL_FONT, text_size

_BLOCK_GAP, _BLOCK_HEIGHT, _SERIF = 12.0, 18.0, 4.0
_LEVER = 22 + 18j


def room_inside(shape: Shape) -> Point:
    """The size of a symbol's contents, which stand one above the other."""
    sizes = _sizes(shape)
    return complex(max(size.real for size in sizes), sum(size.imag for size in sizes))


def _sizes(shape: Shape) -> tuple[Point, Point, Point]:
    figure = _LEVER if shape.kind == "switch" else 0j
    if shape.blocks:
        figure = complex(sum(_column_widths(shape)), _BLOCK_HEIGHT * len(shape.blocks) + 4)
    return (
        text_size(shape.text) if shape.text else 0j,
        figure,
        text_size(shape.detail, SMALL_FONT) if shape.detail else 0j,
    )


def _column_widths(shape: Shape) -> list[float]:
    columns = zip(*shape.blocks, strict=True)
    return [max(text_size(block).real for block in column) + _BLOCK_GAP for column in columns]


def inscribe(shape: Shape, centre: Point) -> Scene:
    """The contents of a symbol, round a point."""
    heights = [size.imag for size in _sizes(shape)]
    top = centre - sum(heights) / 2 * 1j
    text, figure, detail = (top + (sum(heights[:k]) + heights[k] / 2) * 1j for k in range(3))
    scene = Scene()
    if shape.text:
        scene.labels.append(
            Label(shape.text, text, "signal" if shape.kind == "terminal" else "plain")
        )
    if shape.detail:
        is_count = shape.kind in ("place", "turn")
        scene.labels.append(Label(shape.detail, detail, "token" if is_count else "small"))
    if shape.kind == "dots":
        scene.labels.append(Label("⋮" if shape.heading.imag else "⋯", centre))
    if shape.kind == "note":
        ends = (centre + shape.heading * 3 * way for way in (-1, 1))
        slash = shape.heading * (2.5 - 4j)
        scene.strokes += [list(ends), [centre - slash, centre + slash]]
    if shape.blocks:
        scene.include(_matrix(shape, figure))
    if shape.kind == "switch":
        scene.include(_lever(figure, shape.heading.real or 1.0))
    return scene


def _matrix(shape: Shape, centre: Point) -> Scene:
    """Blocks in rows and columns, between brackets."""
    widths, scene = _column_widths(shape), Scene()
    half = complex(sum(widths), _BLOCK_HEIGHT * len(shape.blocks)) / 2
    for i, row in enumerate(shape.blocks):
        for block, width, right in zip(row, widths, itertools.accumulate(widths), strict=True):
            shift = complex(right - width / 2, _BLOCK_HEIGHT * (i + 0.5)) - half
            scene.labels.append(Label(block, centre, shift=shift))
    for way in (-1, 1):
        top, bottom = (centre + complex(way * half.real, y) for y in (-half.imag, half.imag))
        scene.strokes.append([top - way * _SERIF, top, bottom, bottom - way * _SERIF])
    return scene


def _lever(centre: Point, way: float) -> Scene:
    """A pivot, two contacts, and an arm to one of them."""
    pivot, upper, lower = centre - 8 * way, centre + 8 * way - 6j, centre + 8 * way + 6j
    contacts = [Shape("contact", 3.5 + 3.5j, centre=point) for point in (pivot, upper, lower)]
    return Scene(contacts, strokes=[[pivot, upper]])
