"""The steps that take whole arrays, as loops or as calls of the `library`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowgraph.files.exchange.c.floating.expressions import At, Expression, Index, Kind, Value
from flowgraph.files.exchange.c.floating.statements import Statements
from flowgraph.files.exchange.c.floating.taps import Taps
from flowgraph.model.netlist import Actor
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.kernels.fourier import roots

_FOLDS = {"add": ("total", "0"), "logical_and": ("all", "true"), "logical_or": ("any", "false")}
"""What the result is called, and the value that it starts from. Others start from the first entry."""

_ROW_FINDERS = {"raise": "row_within", "wrap": "row_wrapped", "clip": "row_clipped"}


class Result(NamedTuple):
    """What a step is to give, and for which node. Without a name, it is called after what it is."""

    name: str
    shape: tuple[int, ...]
    kind: Kind
    node: Actor | None
    spare: str | None  # the array of the first operand, if nothing else reads it

    def function(self, name: str) -> str:
        """A function of the library, for numbers of this kind."""
        return f"complex_{name}" if self.kind == Kind.COMPLEX else name


def write(c: Statements, operation: operations.Operation, result: Result, *x: Value) -> Value:
    """Write a step on the operands ``x``."""
    match operation:
        case operations.Reduce(name):
            return _reduce(c, result, name, *x)
        case operations.Accumulate(name):
            return _accumulate(c, result, name, *x)
        case operations.Convolution(start):
            return _convolution(c, result, start, *x)
        case operations.Triangularize(pivots):
            return _triangularize(c, result, pivots, *x)
        case operations.Fourier(inverse):
            return _fourier(c, result, inverse, *x)
        case operations.LookUp(mode):
            return _look_up(c, result, mode, *x)
    return _WITHOUT_SETTINGS[type(operation)](c, result, *x)


def _declared(c: Statements, result: Result, what: str, *, first: str | None = None) -> Value:
    """The result's variable, which is no array if it has one entry."""
    name = result.name or what
    if any(length != 1 for length in result.shape):
        return c.declare(name, result.shape, result.kind, first=first)[1]
    return Value.uniform(c.declare(name, (), result.kind, first=first)[1].at([]), result.shape)


def _reduce(c: Statements, result: Result, name: str, table: Value) -> Value:
    if name.startswith("logical"):
        result = result._replace(kind=Kind.TRUTH)
    what, first = _FOLDS.get(name, (name.replace("multiply", "product"), None))
    first = None if first == "true" and result.shape != (1,) else first
    folded = _declared(c, result, what, first=first)
    with c.each(result.shape) as (row,):
        total = folded.at([row])
        if first is None:
            c.assign(total, table.at([row, Index()]))
        with c.span(table.shape[1], 1 if first is None else 0) as k:
            if name == "add":
                c.assign(total, table.at([row, k]), "+=")
            else:
                c.assign(total, c.apply(name, total, table.at([row, k])))
    return folded


def _accumulate(c: Statements, result: Result, name: str, table: Value) -> Value:
    _, running = c.declare(result.name or "running", result.shape, result.kind)
    with c.each(result.shape[:1]) as (row,):
        c.assign(running.at([row, Index()]), table.at([row, Index()]))
        if result.shape[1] > 1:
            with c.span(result.shape[1], 1) as k:
                following = c.apply(name, running.at([row, k + -1]), table.at([row, k]))
                c.assign(running.at([row, k]), following)
    return running


def _matmul(c: Statements, result: Result, left: Value, right: Value) -> Value:
    product, rows = _declared(c, result, "product", first="0"), len(left.shape) - 1
    with c.each((*result.shape, right.shape[0])) as (*at, k):
        term = c.apply("multiply", left.at([*at[:rows], k]), right.at([k, *at[rows:]]))
        c.assign(product.at(at), term, "+=")
    return product


def _taps(c: Statements, result: Result, start: Value, weights: Value, window: Value) -> Value:
    total = _declared(c, result, "total")
    c.assign(total.at([]), start.at([]))
    with c.span(weights.shape[0]) as k:
        c.assign(total.at([]), c.apply("multiply", weights.at([k]), window.at([k])), "+=")
    return total


def _convolution(c: Statements, result: Result, start: int, longer: Value, taps: Value) -> Value:
    total = _declared(c, result, "convolution", first="0")
    with c.span(result.shape[0]) as i, c.span(taps.shape[0]) as j:
        k = i + start + j * -1
        with c.block.within(f"if ({k} >= 0 && {k} < {longer.shape[0]})"):
            c.assign(total.at([i]), c.apply("multiply", longer.at([k]), taps.at([j])), "+=")
    return total


def _substitute(c: Statements, result: Result, matrix: Value, right: Value) -> Value:
    found = _declared(c, result, "solution")
    with c.each(result.shape) as (i, *rest):
        unknown = found.at([i, *rest])
        c.assign(unknown, right.at([i, *rest]))
        if i.terms:
            with c.span(str(i)) as k:
                c.assign(
                    unknown, c.apply("multiply", matrix.at([i, k]), found.at([k, *rest])), "-="
                )
        c.assign(unknown, c.apply("divide", unknown, matrix.at([i, i])))
    return found


def _copied(c: Statements, name: str, value: Value, kind: Kind) -> tuple[str, Value]:
    """An array that a function of the library may overwrite."""
    name, copy = c.declare(name, value.shape, kind)
    c.copy(copy, value)
    return name, copy


def _workspace(c: Statements, result: Result, what: str, matrix: Value) -> tuple[str, Value]:
    """The first operand, for a function that works in place."""
    if result.spare is not None:
        return result.spare, matrix
    return _copied(c, result.name or what, matrix, result.kind)


def _triangularize(
    c: Statements, result: Result, pivots: int, matrix: Value, floor: Value | None = None
) -> Value:
    rows, columns = result.shape
    if floor is None or not pivots:
        name, triangle = _workspace(c, result, "triangle", matrix)
        c.block.add(f"{result.function('triangularize')}({rows}, {columns}, {name}, {pivots});")
        return triangle
    name, form = c.declare(result.name or "echelon form", result.shape, result.kind, first="0")
    c.copy(form, matrix, (pivots, 0))
    floors, _ = _copied(c, "floors", floor, Kind.REAL)
    c.block.add(f"{result.function('echelon')}({rows}, {columns}, {name}, {pivots}, {floors});")
    return form


def _fourier(c: Statements, result: Result, inverse: bool, table: Value) -> Value:
    length = result.shape[1]
    name, spectra = _copied(c, result.name or "spectra", table, Kind.COMPLEX)
    turns = c.tables.named(roots(np.arange(length // 2), length, inverse), "roots of unity")
    with c.each(result.shape[:1]) as (row,):
        c.block.add(f"fourier({length}, {name}[{row}], {turns});")
    return spectra


def _look_up(c: Statements, result: Result, mode: str, table: Value, index: Value) -> Value:
    picked, row = _declared(c, result, "picked"), c.module.names.new("row")
    with c.each(index.shape) as outer:
        place = c.precision.as_number(index.at(outer)).text
        c.block.add(f"const int {row} = {_ROW_FINDERS[mode]}({place}, {table.shape[0]});")
        reason = "an index is no whole number" + ", or lies outside its table" * (mode == "raise")
        c.fail_if(f"{row} < 0", result.node, f"{reason}.")
        with c.each(table.shape[1:]) as inner:
            c.assign(picked.at([*outer, *inner]), table.at([Index.of(row), *inner]))
    return picked


def _sorting_order(c: Statements, result: Result, table: Value) -> Value:
    keys, _ = _copied(c, "keys", table, Kind.REAL)
    name, order = c.declare(result.name or "order", result.shape, Kind.REAL)
    with c.each(result.shape[:1]) as (row,):
        c.block.add(f"sorting_order({result.shape[1]}, {keys}[{row}], {name}[{row}]);")
    return order


def _solve(c: Statements, result: Result, matrix: Value, right: Value) -> Value:
    rows, columns = result.shape
    name, both = c.declare(result.name or "equations", (rows, rows + columns), result.kind)
    c.copy(both, matrix)
    c.copy(both, right, (0, rows))
    call = f"{result.function('solve_in_place')}({rows}, {rows + columns}, {name})"
    c.fail_if(f"!{call}", result.node, "a matrix is singular.")

    def solution(at: At) -> Expression:
        return both.at([at[0], at[1] + rows])

    return Value(result.shape, result.kind, solution)


def _determinant(c: Statements, result: Result, matrix: Value) -> Value:
    name, _ = _copied(c, "factors", matrix, result.kind)
    call = Expression(f"{result.function('determinant')}({matrix.shape[0]}, {name})", result.kind)
    return c.store(result.name or "det", Value.uniform(call, ()))


def _cholesky(c: Statements, result: Result, matrix: Value) -> Value:
    name, root = _workspace(c, result, "root", matrix)
    call = f"{result.function('cholesky')}({result.shape[0]}, {name})"
    c.fail_if(f"!{call}", result.node, "a matrix is not positive definite.")
    return root


_WITHOUT_SETTINGS: dict[type[operations.Operation], Callable[..., Value]] = {
    operations.Matmul: _matmul,
    Taps: _taps,
    operations.Substitute: _substitute,
    operations.SortingOrder: _sorting_order,
    operations.Solve: _solve,
    operations.Determinant: _determinant,
    operations.Cholesky: _cholesky,
}
