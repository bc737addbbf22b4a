"""``flowgraph export``: a graph, or the Kalman filter of a model, as source code."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from numpy.typing import ArrayLike

import flowgraph as fg
from flowgraph.cli.columns import is_kind, open_data
from flowgraph.cli.feeding import short_signals, typed_parameters, typed_value
from flowgraph.cli.graph_files import files_read, load_subject
from flowgraph.cli.mistakes import UsageError, as_usage_error
from flowgraph.cli.outputs import check_output
from flowgraph.files.exchange.export import SUFFIXES
from flowgraph.files.exchange.request import Format, Test, sample_shapes, typical_samples
from flowgraph.files.toml_models import read_model
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.paths import choice_of, probes_of, returned_names
from flowgraph.scheduler.tokens.machine import machine_of
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import GaussianModel, input_matrices
from flowgraph.systems.matrices import first_stage


def export(options: Namespace) -> None:
    """Write the source code."""
    check_output(options.output, SUFFIXES, files_read(options))
    format, path = _format(options), Path(options.graph)
    subject = read_model(path) if is_kind(path, ".toml") else load_subject(options)
    if not isinstance(subject, Graph | GaussianModel):
        raise DataError(
            f"{path} holds a {type(subject).__name__}. Give a graph or a GaussianModel."
        )
    in_integers = isinstance(format, fg.FixedPoint)
    graph, shapes, like = (
        (subject, {}, {}) if isinstance(subject, Graph) else _filter_of(subject, in_integers)
    )
    outputs, probe = (_names(x) for x in (options.outputs, options.probe))
    if in_integers and outputs is None and isinstance(subject, GaussianModel):
        outputs = [name for name in graph.outputs if name != "loglikelihood"]  # a logarithm
    with as_usage_error():
        like |= {name: typed_value(name, text) for name, text in options.like}
        shapes = sample_shapes(graph, shapes | dict(options.shape), typical_samples(graph, like))
        returned_names(graph, choice_of(outputs, probe))
        probes_of(graph, probe or ())
    fg.export(
        graph,
        options.output,
        format=format,
        shapes=shapes,
        like=like,
        outputs=outputs,
        probe=probe,
        parameters=typed_parameters(graph, options),
        test=_test(graph, options),
    )


def _names(options: list[str]) -> list[str] | None:
    return [name.strip() for option in options for name in option.split(",")] or None


def _test(graph: Graph, options: Namespace) -> Test | None:
    """The signals for a bench, or for a graph with no input its number of periods."""
    if not (options.data or options.values or options.input or options.steps):
        return None
    if not is_kind(options.output, ".v"):
        raise UsageError("only Verilog gets a bench. Leave out its samples, or end -o with .v.")
    signals = short_signals(graph, open_data(options) if options.data else None, options)
    steps: int | None = options.steps
    if not signals:
        return steps
    rates = machine_of(graph).pacing.input_rates
    return {name: x[: steps and steps * rates[name]] for name, x in signals.items()}


def _format(options: Namespace) -> Format:
    text: str = options.format
    modes = {name: mode for name in ("rounding", "overflow") if (mode := getattr(options, name))}
    if text in ("float64", "float32"):
        if modes or is_kind(options.output, ".v"):
            needs = f"--{next(iter(modes))}" if modes else "Verilog"
            raise UsageError(f"{needs} needs fixed point. Give a format, as in --format Q4.14.")
        return text
    whole, point, fraction = text.removeprefix("Q").partition(".")
    if not (point and whole.isdecimal() and fraction.isdecimal()):
        raise UsageError(
            f"--format is {text!r}. Give float64, float32, or for fixed point the integer and "
            "fraction bits, as in Q4.14."
        )
    with as_usage_error():
        return fg.FixedPoint(int(whole), int(fraction), **modes)


def _filter_of(
    model: GaussianModel, in_integers: bool
) -> tuple[Graph, dict[str, tuple[int, ...]], dict[str, ArrayLike]]:
    """The Kalman filter, the shapes of its inputs, and a sample of each that is complex."""
    if in_integers and factored(model).is_diffuse:
        raise DataError("a diffuse start overflows in fixed point. Give P0 a variance that fits.")
    shapes = {"y": first_stage(model.C).shape[:1]}
    if (driven := input_matrices(model)) is not None:
        shapes["u"] = first_stage(driven).shape[1:]
    like: dict[str, ArrayLike] = dict.fromkeys(shapes, 1j) if factored(model).is_complex else {}
    level = "rotor" if in_integers else "block"  # the QR of a block has no form in integers
    return fg.architectures.kalman(model, level=level), shapes, like
