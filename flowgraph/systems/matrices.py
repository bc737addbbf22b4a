"""Reading a system's matrices, each of which is constant or has one value a stage."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TypeAlias, overload

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.stages import Stages, as_matrices, map_runs, read_only
from flowgraph.model.tokens import Array

Matrices: TypeAlias = Array | Stages
"""One 2-D array, or `Stages` of them."""


def read_matrices(value: object, name: str, *, vector: str | None = None) -> Matrices:
    """Check one argument. A scalar is 1x1, and a 1-D array is the ``vector``: a row or a column."""
    given = as_matrices(value, name)
    assert isinstance(given, Stages | np.ndarray | np.generic)

    def as_run_of_matrices(run: Array) -> Array:
        shape = run.shape[1:]
        if len(shape) == 2:
            return run
        if shape in ((), (1,)):
            return run.reshape(len(run), 1, 1)
        if len(shape) == 1 and vector is not None:
            return run[:, None, :] if vector == "row" else run[:, :, None]
        raise DataError(
            f"{name} has shape {shape}. Give a 2-D array, or a sequence of them with one a stage. "
            "For a diagonal matrix use np.diag, and for one scalar a stage use fg.Stages."
        )

    if isinstance(value, list | tuple) and not value:
        given = Stages([])
    is_packed = isinstance(given, Stages) and given.packed is not None
    has_matrices = is_packed or all(run.ndim == 3 for run in runs_of(given))
    matrices = given if has_matrices else each_stage(as_run_of_matrices, given)
    if not _are_finite(matrices):
        refuse_where(
            lambda run: ~np.isfinite(run).all((1, 2)),
            matrices,
            name,
            "holds NaN or infinity. Give finite numbers.",
        )
    return matrices


def _are_finite(matrices: Matrices) -> bool:
    """Single stages are checked together, and a matrix that is stored once is checked once."""
    if not isinstance(matrices, Stages):
        return bool(np.isfinite(matrices).all())
    if matrices.packed is not None:
        return bool(np.isfinite(matrices.packed).all())
    runs = [run if run.strides[0] else run[:1] for run in matrices.runs]
    singles = np.concatenate([np.zeros(0), *(run for run in runs if len(run) == 1)], axis=None)
    longer = (run for run in runs if len(run) > 1)
    return all(np.isfinite(entries).all() for entries in (singles, *longer))


@overload
def each_stage(change: Callable[..., Array], first: Stages, /, *more: Matrices) -> Stages: ...
@overload
def each_stage(change: Callable[..., Array], /, *matrices: Matrices) -> Matrices: ...
def each_stage(change: Callable[..., Array], /, *matrices: Matrices) -> Matrices:
    """Apply a function of 3-D runs. The result is constant if every argument is."""
    lengths = [len(each) for each in matrices if isinstance(each, Stages)]
    if not lengths:
        matrix: Array = read_only(change(*[np.asarray(each)[None] for each in matrices]))[0]
        return matrix
    aligned = [as_stages(each, min(lengths)) for each in matrices]
    return Stages.of_runs(run for (run,) in map_runs(lambda *runs: (change(*runs),), *aligned))


def as_stages(matrices: Matrices, count: int) -> Stages:
    """The first ``count`` stages."""
    first: Stages = (
        matrices[:count] if isinstance(matrices, Stages) else Stages.repeat(matrices, count)
    )
    return first


def staged(matrices: Matrices) -> Stages:
    """Matrices that are known to have stages, as such."""
    assert isinstance(matrices, Stages)
    return matrices


def constant(matrices: Matrices) -> Array:
    """A matrix that is known to have no stages, as such."""
    assert not isinstance(matrices, Stages)
    return matrices


def refuse_where(
    is_faulty: Callable[[Array], Array | np.bool_], matrices: Matrices, name: str, fault: str
) -> None:
    """Raise for the first stage at which a test of a run is true."""
    faults = each_stage(lambda run: np.asarray(is_faulty(run)), matrices)
    if np.any(faults):
        stage = f"[{np.argmax(faults)}]" if isinstance(matrices, Stages) else ""
        raise DataError(f"{name}{stage} {fault}")


def stage_count(named: Mapping[str, Matrices], given: int | None = None) -> int | None:
    """The one length of those that have stages."""
    lengths = {name: len(each) for name, each in named.items() if isinstance(each, Stages)}
    if given is not None:
        lengths["stages="] = given
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(f"the numbers of stages differ: {found}. Give each one matrix a stage.")
    return next(iter(lengths.values()), None)


def sizes(matrices: Matrices, axis: int, count: int) -> Array:
    """The number of rows (axis 0) or columns (axis 1) at each of the first ``count`` stages."""
    shapes = as_stages(matrices, count).run_shapes
    return np.repeat(shapes[:, 1 + axis], shapes[:, 0])


def check_fit(named: Mapping[str, Matrices], *rules: tuple[str, int, str, int]) -> None:
    """Each rule ``(name, axis, other, its axis)`` asks for equal sizes at every common stage."""
    for name, axis, other, other_axis in rules:
        if named.get(name) is None or named.get(other) is None:
            continue
        pair = named[name], named[other]
        if _surely_fit(pair[0], axis, pair[1], other_axis):
            continue
        count = min((len(each) for each in pair if isinstance(each, Stages)), default=1)
        unequal = sizes(pair[0], axis, count) != sizes(pair[1], other_axis, count)
        if unequal.any():
            k = int(unequal.argmax())
            raise _misfit(named, (name, k, axis), (other, k, other_axis))


def check_chain(A: Matrices, causal: bool = True) -> None:
    """Each A must take the state that the one before gives."""
    if _surely_fit(A, 0, A, 1):
        return
    count = len(A) if isinstance(A, Stages) else 2
    later, earlier = (1, 0) if causal else (0, 1)
    unequal = sizes(A, later, count)[1:] != sizes(A, earlier, count)[:-1]
    if unequal.any():
        k = int(unequal.argmax())
        raise _misfit({"A": A}, ("A", k + 1, later), ("A", k, earlier))


def _surely_fit(first: Matrices, axis: int, second: Matrices, other_axis: int) -> bool:
    """A quick answer for two matrices without stages."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return bool(first.shape[axis] == second.shape[other_axis])
    return False


def _misfit(named: Mapping[str, Matrices], *sides: tuple[str, int, int]) -> DataError:
    titles, shapes, axes = [], [], []
    for name, stage, axis in sides:
        matrices = named[name]
        titles.append(f"{name}[{stage}]" if isinstance(matrices, Stages) else name)
        shapes.append((matrices[stage] if isinstance(matrices, Stages) else matrices).shape)
        axes.append(("rows", "columns")[axis])
    if titles[0] == titles[1]:
        return DataError(f"{titles[0]} has shape {shapes[0]}. Give a square matrix.")
    return DataError(
        f"{titles[0]} has shape {shapes[0]}, and {titles[1]} has shape {shapes[1]}. "
        f"Give {titles[0]} as many {axes[0]} as {titles[1]} has {axes[1]}."
    )


def transposed(run: Array) -> Array:
    """Each matrix of a run transposed, and not conjugated."""
    return run.swapaxes(1, 2)


def adjoint(run: Array) -> Array:
    """Each matrix of a run transposed and conjugated."""
    return transposed(run).conj() if np.iscomplexobj(run) else transposed(run)


def product(*factors: Matrices) -> Matrices:
    """The product at each stage."""
    return each_stage(lambda *runs: functools.reduce(np.matmul, runs), *factors)


def total(*terms: Matrices) -> Matrices:
    """The sum at each stage."""
    return each_stage(lambda *runs: functools.reduce(np.add, runs), *terms)


def zeros_like(rows: Matrices, columns: Matrices) -> Matrices:
    """Zeros with the rows of one matrix and the columns of another, stored once."""
    return each_stage(
        lambda r, c: np.broadcast_to(0.0, (len(r), r.shape[1], c.shape[2])), rows, columns
    )


def identity_like(rows: Matrices) -> Matrices:
    """The identity with the rows of a matrix, stored once."""
    return each_stage(
        lambda r: np.broadcast_to(np.eye(r.shape[1]), (len(r), *r.shape[1:2] * 2)), rows
    )


def assemble(layout: list[list[Matrices]]) -> Matrices:
    """The block matrix at each stage."""
    width = len(layout[0])

    def build(*runs: Array) -> Array:
        return np.block([list(runs[k : k + width]) for k in range(0, len(runs), width)])

    return each_stage(build, *(block for row in layout for block in row))


@overload
def padded(matrices: Stages, rows: int, columns: int) -> Stages: ...
@overload
def padded(matrices: Matrices, rows: int, columns: int) -> Matrices: ...
def padded(matrices: Matrices, rows: int, columns: int) -> Matrices:
    """Each matrix with zeros below it and to its right, up to one shape."""
    if isinstance(matrices, np.ndarray) and matrices.shape == (rows, columns):
        return matrices

    def pad(run: Array) -> Array:
        if run.shape[1:] == (rows, columns):
            return run
        return np.pad(run, [(0, 0), (0, rows - run.shape[1]), (0, columns - run.shape[2])])

    return each_stage(pad, matrices)


def joined(*parts: Matrices) -> Stages:
    """Stages end to end. A plain array is one stage."""
    return Stages.of_runs(
        r for x in parts for r in (x.runs if isinstance(x, Stages) else [x[None]])
    )


def before_and_after(boundaries: Matrices) -> tuple[Matrices, Matrices]:
    """From values at the boundaries between stages: those before each stage, and those after."""
    return (
        (boundaries[:-1], boundaries[1:]) if isinstance(boundaries, Stages) else (boundaries,) * 2
    )


def first_stage(matrices: Matrices) -> Array:
    """The matrix of stage 0."""
    return matrices[0] if isinstance(matrices, Stages) else matrices


def is_ragged(matrices: Matrices) -> bool:
    """Whether the shape changes from stage to stage."""
    return isinstance(matrices, Stages) and len(matrices.shapes) > 1


def uniform(matrices: Matrices) -> Matrices:
    """Matrices of the same shapes: a constant, if one will do."""
    return matrices if is_ragged(matrices) else first_stage(matrices)


def runs_of(matrices: Matrices) -> tuple[Array, ...]:
    """The runs of stages; a constant is a run of one."""
    return matrices.runs if isinstance(matrices, Stages) else (matrices[None],)


def to_samples(vector: Array, like: Matrices, axis: int) -> Stages:
    """Cut the rows of an array into one block a stage, as tall as an axis of ``like``."""
    samples, start = [], 0
    for run in runs_of(like):
        count, size = len(run), run.shape[1 + axis]
        samples.append(vector[start : start + count * size].reshape(count, size, *vector.shape[1:]))
        start += count * size
    return Stages.of_runs(samples)


def from_samples(samples: Stages, trailing: tuple[int, ...]) -> Array:
    """Undo `to_samples`."""
    rows = (run.reshape(run.shape[0] * run.shape[1], *trailing) for run in samples.runs)
    return np.concatenate([np.zeros((0, *trailing)), *rows])


def tolerance(tol: float | None, default: float) -> float:
    """Check the option ``tol``."""
    if tol is not None and not (isinstance(tol, int | float) and 0 <= tol < 1):
        raise DataError(f"tol is {tol!r}. Give a relative tolerance, from 0 up to 1.")
    return default if tol is None else float(tol)
