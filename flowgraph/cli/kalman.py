"""``flowgraph kalman``: filter a table block by block, or fit and smooth it whole."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import flowgraph as fg
from flowgraph.algorithms.estimation.checked_stream import CheckedStream
from flowgraph.cli.columns import (
    ROWS,
    Column,
    chunks_of,
    doubt_of,
    find_columns,
    headings,
    is_kind,
    offered,
    open_data,
    sampling_rate,
    side_by_side,
)
from flowgraph.cli.mistakes import UsageError
from flowgraph.cli.outputs import check_output, draft, progress
from flowgraph.files.disk import read_bounded
from flowgraph.files.free_entries import FreeModel
from flowgraph.files.saved.json_text import from_text
from flowgraph.files.saved.limits import MOST
from flowgraph.files.signals.column_roles import measurements
from flowgraph.files.signals.formats import WRITTEN_SUFFIXES, Source, signal_writer
from flowgraph.files.toml_models import read_free_model, read_model
from flowgraph.model.errors import DataError, counted, listing
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import GaussianModel, check_length, input_matrices
from flowgraph.systems.matrices import first_stage, is_ragged

_NUMBERS_AT_A_TIME = 2**21


@dataclass(frozen=True)
class _Block:
    """Some rows: the inputs of the filter, the names of the columns of ``y``, and what is carried."""

    signals: dict[str, Array]
    names: list[str]
    labels: dict[str, list[str]]
    done: float


_Estimated = tuple[_Block, dict[str, Array], float]
"""Rows, the columns to write for them, and their part of the log-likelihood."""


def kalman(options: Namespace) -> None:
    """Estimate the states, write and plot them, and print the log-likelihood."""
    check_output(options.output, WRITTEN_SUFFIXES, [options.model, options.data])
    check_output(options.plot, (".png", ".svg", ".pdf"), [options.model, options.data])
    family, model = _load_model(options.model, options.fit)
    source = open_data(options)
    blocks: Iterable[_Block] = _blocks(model, source, options)
    rate, kind = sampling_rate(options, source), "smoothed" if options.smooth else "filtered"
    if family is not None:
        blocks = list(blocks)
        model = _fitted(family, blocks)
    estimate = _smooth if options.smooth else _filter
    rows, missing, terms, writer, plot = 0, 0, [], None, None
    if options.plot:
        from flowgraph.cli.kalman_plot import Plot

        plot = Plot(model, kind)
    with ExitStack() as stack:
        if options.output:
            writer = stack.enter_context(signal_writer(options.output, rate=rate))
        report = stack.enter_context(progress("smoothing" if options.smooth else "filtering"))
        for block, found, term in estimate(model, blocks, options.engine):
            y = block.signals["y"]
            rows, missing = rows + len(y), missing + int(np.isnan(y).sum())
            terms.append(term)
            if writer:
                names = [kind] if is_kind(options.output, ".wav", ".npy") else list(found)
                values = {n: found[n][:, 0] if found[n].shape[1] == 1 else found[n] for n in names}
                writer.write(values, block.labels)
            if plot:
                plot.add(y, found[kind], found[f"{kind}_std"], block.labels)
            report(block.done)
        if plot:
            with draft(options.plot) as path:
                plot.save(path, options.data.name, block.names)
    gaps = f", with {counted(missing, 'missing value')}" if missing else ""
    print(f"{kind} {counted(rows, 'row')} of {listing(block.names)}{gaps}")
    print(f"log-likelihood: {math.fsum(terms):.6f}")


def _fitted(family: FreeModel, blocks: Sequence[_Block]) -> GaussianModel:
    """Estimate the free entries, and print them."""
    signals = _joined(blocks)
    y, u = signals["y"], signals.get("u")
    fitted = fg.fit(family.build, y, family.start, u=u, positive=family.positive)
    print(fitted)
    return fitted.model


def _joined(blocks: Sequence[_Block]) -> dict[str, Array]:
    return {name: np.concatenate([x.signals[name] for x in blocks]) for name in blocks[0].signals}


def _load_model(path: Path, is_fitted: bool) -> tuple[FreeModel | None, GaussianModel]:
    """What is free in the model if it is to be fitted, and the model with its first values."""
    if is_kind(path, *WRITTEN_SUFFIXES, ".gz", ".lvm", ".xlsx"):
        raise UsageError(
            f"{path} is not a model. Name the .toml or .json model first, then the data."
        )
    if is_fitted:
        family, first = (None, None) if is_kind(path, ".json") else read_free_model(path)
        if family is None or first is None or not family.start:
            raise UsageError(
                f'nothing is free in {path}. Mark entries of a .toml model, as in Q = "free", or '
                "leave out --fit."
            )
        return family, first
    model = _saved_model(path) if is_kind(path, ".json") else read_model(path)
    if not isinstance(model, GaussianModel):
        raise DataError(f"{path} holds a {type(model).__name__}. Give a saved GaussianModel.")
    if any(x is not None and is_ragged(x) for x in (model.A, model.C, input_matrices(model))):
        raise DataError(
            f"the dimensions of {path} change with time, which no table can hold. "
            "Use fg.kalman_filter."
        )
    return None, model


def _saved_model(path: Path) -> object:
    """A graph is refused unread, since it may need nodes that this command cannot be given."""
    try:
        document = from_text(read_bounded(path, MOST["bytes"]))
    except DataError:
        document = None  # `fg.load` says what is wrong
    kind = document.get("kind") if isinstance(document, dict) else None
    if kind in ("graph", "simulation", "stream"):
        raise DataError(f"{path} holds a {kind.title()}. Give a saved GaussianModel.")
    return fg.load(path)


def _blocks(model: GaussianModel, source: Source, options: Namespace) -> Iterator[_Block]:
    """The file's rows, checked against the model."""
    outputs, states = first_stage(model.C).shape
    driven = input_matrices(model)
    inputs = find_columns(source, options.inputs)
    if driven is None and inputs:
        raise UsageError(f"{options.model} has neither B nor D. Add one, or leave out --inputs.")
    if driven is not None and not inputs:
        raise UsageError(
            f"{options.model} has known inputs. Name their columns with --inputs, "
            f"from {offered(source)}."
        )
    taken = {column.signal for column in inputs + find_columns(source, options.carry)}
    measured = find_columns(source, options.columns) or _unnamed_columns(source, outputs, taken)
    rows, start = max(1, min(ROWS, _NUMBERS_AT_A_TIME // max(1, states**2 + outputs))), 0
    for chunk in chunks_of(source, measured + inputs, options.carry, rows):
        names, signals = headings(measured, chunk), {"y": side_by_side(measured, chunk)}
        _check_count(names, outputs, "measurement", "--columns")
        _refuse(np.isinf(signals["y"]), names, start, "is infinite. Leave a missing value empty")
        if driven is not None:
            known, signals["u"] = headings(inputs, chunk), side_by_side(inputs, chunk)
            _check_count(known, first_stage(driven).shape[1], "known input", "--inputs")
            fault = "is missing or infinite. A known input needs a number in every row"
            _refuse(~np.isfinite(signals["u"]), known, start, fault)
        start += len(signals["y"])
        check_length(model, start)
        yield _Block(signals, names, chunk.labels, chunk.done)


def _unnamed_columns(source: Source, wanted: int, taken: set[str]) -> list[Column]:
    """The measurements, where ``--columns`` is not given."""
    choice = measurements(source, wanted, taken)
    if not choice.names:
        raise DataError(
            f"{source.path} has no column of plain numbers that is sure to be a measurement."
            f"{doubt_of(choice)} {'Or name' if choice.doubt else 'Name'} one with --columns, "
            f"from {offered(source)}."
        )
    # Whole columns are counted before any is read, since one that is not meant may not be readable.
    if len(choice.names) > wanted:
        _check_count(choice.names, wanted, "measurement", "--columns")
    return [Column(name) for name in choice.names]


def _check_count(names: list[str], wanted: int, noun: str, option: str) -> None:
    if len(names) != wanted:
        raise UsageError(
            f"the model takes {counted(wanted, noun)} a row, and would get {len(names)}: "
            f"{listing(names)}. Name {wanted} with {option}."
        )


def _refuse(faulty: Array, names: list[str], start: int, fault: str) -> None:
    if faulty.any():
        row, column = np.argwhere(faulty)[0]
        raise DataError(f"{names[column]!r} in row {start + row + 1} of the data {fault}.")


def _filter(model: GaussianModel, blocks: Iterable[_Block], engine: str) -> Iterator[_Estimated]:
    stream = CheckedStream(model, engine)
    for block in blocks:
        found = stream.feed(block.signals)
        columns = _columns("filtered", found["filtered"], found["filtered_cov"])
        yield block, columns, float(found["loglikelihood"].sum())
    stream.warn()


def _smooth(model: GaussianModel, blocks: Iterable[_Block], engine: str) -> Iterator[_Estimated]:
    parts = list(blocks)
    signals = _joined(parts)
    found = fg.kalman_smoother(model, signals["y"], u=signals.get("u"), engine=engine)
    columns = _columns("smoothed", found.smoothed, found.smoothed_cov)
    columns |= _columns("filtered", found.filtered, found.filtered_cov)
    start = 0
    for part in parts:
        rows = slice(start, start + len(part.signals["y"]))
        yield part, {n: x[rows] for n, x in columns.items()}, 0.0 if start else found.loglikelihood
        start = rows.stop


def _columns(name: str, means: Array, covariances: Array) -> dict[str, Array]:
    return {name: means, f"{name}_std": np.sqrt(np.diagonal(covariances, 0, 1, 2).real)}
