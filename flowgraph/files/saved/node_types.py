"""The node types that a file may name. These names, and their arguments' names, never change."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from flowgraph import nodes
from flowgraph.algorithms.backward import ProgramStep
from flowgraph.architectures import (
    adaptive,
    chains,
    convolution,
    figures,
    floors,
    gauss_newton,
    hankel,
    iteration,
    jacobi,
    linear_loops,
    one_pass,
    quasiseparable,
    shifts,
    sweeps,
    transposition,
    triangles,
    wiring,
)
from flowgraph.architectures.continuous.fitted import Fitted
from flowgraph.architectures.continuous.lost_events import NoneLost
from flowgraph.architectures.hessenberg import with_factor, with_factors
from flowgraph.architectures.kalman import (
    covariance_form,
    diffuse,
    diffuse_statistics,
    exact,
    gaps,
    likelihood,
    mean,
    predictor,
    residuals,
    rounding,
    sigma_points,
    smoother,
    statistics,
    steps,
    volume,
)
from flowgraph.files.saved.limits import within
from flowgraph.files.saved.retired import arrays as old_arrays
from flowgraph.files.saved.retired import kalman as old_kalman
from flowgraph.model.finite import Finite
from flowgraph.model.operators.apply import Apply, Operand
from flowgraph.model.operators.integrator import Reset
from flowgraph.model.operators.sources import Parameter
from flowgraph.model.runnable import Relay
from flowgraph.nodes.banks import Bank, FromBank, ToBank
from flowgraph.nodes.loop import Loop
from flowgraph.nodes.rails import FromRails, ToRails
from flowgraph.nodes.rotor import Pivot
from flowgraph.systems.identification import Truncation

BUILT_IN: Mapping[str, Any] = {
    "Block": nodes.Block,
    "Buffer": nodes.Buffer,
    "Chirp": nodes.Chirp,
    "Constant": nodes.Constant,
    "ContractiveRotor": nodes.ContractiveRotor,
    "CordicRotor": nodes.CordicRotor,
    "Count": nodes.Count,
    "Delay": nodes.Delay,
    "Downsample": nodes.Downsample,
    "FromColumns": nodes.FromColumns,
    "Gain": nodes.Gain,
    "GeneralizedRotor": nodes.GeneralizedRotor,
    "GramSchmidt": nodes.GramSchmidt,
    "Impulse": nodes.Impulse,
    "Integrator": nodes.Integrator,
    "Join": nodes.Join,
    "LQ": nodes.LQ,
    "Lookup": nodes.Lookup,
    "Noise": nodes.Noise,
    "Oscillator": nodes.Oscillator,
    "Parameter": Parameter,
    "QL": nodes.QL,
    "QR": nodes.QR,
    "Quantizer": nodes.Quantizer,
    "RQ": nodes.RQ,
    "Ramp": nodes.Ramp,
    "Reshape": nodes.Reshape,
    "Reverse": nodes.Reverse,
    "Rotor": nodes.Rotor,
    "Sine": nodes.Sine,
    "Slice": nodes.Slice,
    "Split": nodes.Split,
    "Stack": nodes.Stack,
    "Step": nodes.Step,
    "Sum": nodes.Sum,
    "Task": nodes.Task,
    "ToColumns": nodes.ToColumns,
    "TransportDelay": nodes.TransportDelay,
    "Transpose": nodes.Transpose,
    "TriangularSolve": nodes.TriangularSolve,
    "Unblock": nodes.Unblock,
    "Unbuffer": nodes.Unbuffer,
    "Unstack": nodes.Unstack,
    "Upsample": nodes.Upsample,
    "array.append_row": old_arrays.append_row,
    "array.augment": one_pass.Augment,
    "array.bank": Bank,
    "array.corner": figures.corner,
    "array.divide": triangles.divide,
    "array.from_bank": FromBank,
    "array.from_rails": FromRails,
    "array.hold": one_pass.Hold,
    "array.loop": Loop,
    "array.normalize": one_pass.normalize,
    "array.pivot": Pivot,
    "array.regularized": wiring.regularized,
    "array.rounding": triangles.rounding_so_far,
    "array.screen": triangles.Screen,
    "array.split_post": old_arrays.split_post,
    "array.square": iteration.Square,
    "array.to_bank": ToBank,
    "array.to_rails": ToRails,
    "array.triangle": triangles.Triangle,
    "array.without_phase": triangles.without_phase,
    "continuous.finite": Finite,
    "continuous.fitted": Fitted,
    "continuous.none_lost": NoneLost,
    "continuous.reset": Reset,
    "convolution.spectrum": convolution.Spectrum,
    "convolution.waveform": convolution.Waveform,
    "convolution.weigh": convolution.Weigh,
    "gauss_newton.damped_problem": gauss_newton.damped_problem,
    "gauss_newton.judge": gauss_newton.Judge,
    "gauss_newton.moved": gauss_newton.moved,
    "gauss_newton.unevaluated": gauss_newton.unevaluated,
    "hankel.noise_floor": hankel.noise_floor,
    "hankel.nonzero_rows": hankel.nonzero_rows,
    "hankel.peel": hankel.peel,
    "hankel.truncated_svd": hankel.TruncatedSVD,
    "hankel.weigh": hankel.weigh,
    "jacobi.cut": jacobi.cut,
    "jacobi.exchange": jacobi.Exchange,
    "jacobi.longer_column": jacobi.longer_column,
    "jacobi.paste": jacobi.Paste,
    "jacobi.principal_axis": jacobi.principal_axis,
    "jacobi.seated": jacobi.seated,
    "jacobi.sorted": jacobi.Sorted,
    "backward.step": ProgramStep,
    "kalman.covariance": statistics.covariance,
    "kalman.covariance_form.advanced_covariance": covariance_form.advanced_covariance,
    "kalman.covariance_form.deviance": covariance_form.deviance,
    "kalman.covariance_form.forgetting": covariance_form.forgetting,
    "kalman.covariance_form.outer_factor": covariance_form.outer_factor,
    "kalman.covariance_form.whitened": covariance_form.whitened,
    "kalman.denoise": old_kalman.denoise,
    "kalman.diagonal": old_kalman.diagonal,
    "kalman.diffuse.advanced": diffuse.advanced,
    "kalman.diffuse.deviance": diffuse.deviance,
    "kalman.diffuse.diffuse_density": diffuse_statistics.diffuse_density,
    "kalman.diffuse.is_in_doubt": volume.is_in_doubt,
    "kalman.diffuse.is_spent": diffuse_statistics.is_spent,
    "kalman.diffuse.living": diffuse.living,
    "kalman.diffuse.marginal": diffuse_statistics.marginal,
    "kalman.diffuse.mixing": volume.mixing,
    "kalman.diffuse.reach": diffuse.reach,
    "kalman.diffuse.renewed": diffuse.renewed,
    "kalman.diffuse.sensitivity": diffuse.sensitivity,
    "kalman.diffuse.sound_root": diffuse.sound_root,
    "kalman.diffuse.stand_in": diffuse.stand_in,
    "kalman.diffuse.still_alive": diffuse.still_alive,
    "kalman.diffuse.stretch": diffuse.stretch,
    "kalman.diffuse.unknown_directions": diffuse.unknown_directions,
    "kalman.exact.carried": exact.carried,
    "kalman.exact.closed_loop": exact.closed_loop,
    "kalman.exact.contradiction": exact.contradiction,
    "kalman.exact.drifted": exact.drifted,
    "kalman.exact.filtered_root": exact.filtered_root,
    "kalman.exact.mean_terms": exact.mean_terms,
    "kalman.exact.output_terms": exact.output_terms,
    "kalman.exact.same_pivots": exact.same_pivots,
    "kalman.filtered": mean.filtered,
    "kalman.finite": old_kalman.finite,
    "kalman.gains": statistics.gains,
    "kalman.gaps": gaps.gaps,
    "kalman.impossibility": old_kalman.impossibility,
    "kalman.in_units": old_kalman.in_units,
    "kalman.innovation": predictor.Innovation,
    "kalman.inverse": gaps.inverse,
    "kalman.likelihood.complete_inverse": likelihood.complete_inverse,
    "kalman.likelihood.is_clear": likelihood.is_clear,
    "kalman.likelihood.log_determinant": likelihood.log_determinant,
    "kalman.likelihood.widest_reach": likelihood.widest_reach,
    "kalman.log_density": statistics.log_density,
    "kalman.log_volume": old_kalman.log_volume,
    "kalman.masked": gaps.masked,
    "kalman.observation": gaps.Observation,
    "kalman.renew": old_kalman.renew,
    "kalman.residual.bridged": residuals.bridged,
    "kalman.residual.reopened": residuals.reopened,
    "kalman.row_sizes": old_kalman.row_sizes,
    "kalman.smoother.earlier_directions": smoother.earlier_directions,
    "kalman.smoother.joint_step": smoother.joint_step,
    "kalman.smoother.loosened": smoother.loosened,
    "kalman.smoother.unbounded": smoother.unbounded,
    "kalman.solve": gaps.solve,
    "kalman.step.finite": steps.finite,
    "kalman.step.lower_root": steps.lower_root,
    "kalman.step.packed": steps.packed,
    "kalman.step.reported": steps.reported,
    "kalman.step.with_unit_noise": steps.with_unit_noise,
    "kalman.term_sizes": old_kalman.term_sizes,
    "kalman.unexplained": old_kalman.unexplained,
    "kalman.unscented.either_side": sigma_points.either_side,
    "kalman.unscented.finite_steps": sigma_points.finite_steps,
    "kalman.unscented.paired": sigma_points.paired,
    "kalman.verdict": rounding.verdict,
    "kalman.with_infinity": old_kalman.with_infinity,
    "loop.solve": linear_loops.SolveLoop,
    "numpy.function": Apply,
    "ports.pack": transposition.Pack,
    "ports.relay": Relay,
    "ports.unpack": transposition.Unpack,
    "rls.anti_windup": adaptive.AntiWindup,
    "rls.column_floors": old_arrays.column_floors,
    "rls.divide_or_hold": old_arrays.divide_or_hold,
    "rls.forget": adaptive.Forget,
    "rls.margins": adaptive.Margins,
    "rls.reciprocal": old_arrays.reciprocal,
    "rls.sample": adaptive.Sample,
    "rls.scale_rows": adaptive.scale_rows,
    "rls.update_or_hold": adaptive.update_or_hold,
    "schur.bulge": shifts.Bulge,
    "schur.deflate": shifts.Deflate,
    "schur.shift": shifts.next_shift,
    "schur.with_factor": with_factor,
    "schur.with_factors": with_factors,
    "sweep.accumulate": floors.Accumulate,
    "sweep.boost": sweeps.boost_faded_rows,
    "sweep.denoise": floors.Denoise,
    "sweep.floor": floors.Floor,
    "sweep.identity": quasiseparable.identity,
    "sweep.packed_gain": chains.PackedGain,
    "sweep.parts_times": quasiseparable.parts_times,
    "sweep.press": quasiseparable.Press,
    "sweep.raise_floor": floors.raise_floor,
    "sweep.terms": quasiseparable.terms,
    "sweep.times_parts": quasiseparable.times_parts,
}
RECORDS: Mapping[str, Any] = {"Operand": Operand, "Truncation": Truncation}

LATER_ARGUMENTS = {
    "Block": ("given",),
    "Delay": ("length",),
    "Integrator": ("limits",),
    "Sum": ("broadcast",),
}
"""Left out at their defaults, so that a graph which does not use them is saved as it always was."""

_FLAGS = (
    "along",
    "broadcast",
    "complex",
    "conjugate",
    "echelon",
    "elementwise",
    "hold",
    "lower",
    "only_if_tall",
    "q",
)
_COUNTS = ("count", "factor", "iterations", "length", "n", "overlap", "size", "sizes")


def _task_width(reads: Any, writes: Any, time: Any) -> int:
    rates = [*reads.values(), *writes.values(), time]
    return len(rates) * max(len(x) if hasattr(x, "__len__") else 1 for x in rates)


def _entries(n: int | Sequence[int], **_: object) -> int:
    return math.prod(map(int, np.ravel(n)))


def _rail_width(shape: Sequence[int], carried: int = 0, **_: object) -> int:
    return 2 * sum(max(1, int(size)) for size in shape) + max(0, int(carried))


def _bank_width(count: int, **_: object) -> int:
    return count


_WIDTHS: Mapping[str, Callable[..., Any]] = {
    "GeneralizedRotor": _entries,
    "Join": lambda ways=2, route=None: ways,
    "Split": lambda ways=2, route=None: ways,
    "Stack": lambda count=2, axis=0: count,
    "Sum": lambda terms=2, **_: len(terms) if isinstance(terms, str) else terms,
    "Task": lambda reads, writes, time=1: _task_width(reads, writes, time),
    "Unstack": lambda count=2: count,
    "array.bank": _bank_width,
    "array.from_bank": _bank_width,
    "array.from_rails": _rail_width,
    "array.to_bank": _bank_width,
    "array.to_rails": _rail_width,
    "array.triangle": lambda rows, columns: max(1, int(rows)) * max(1, int(columns)),
    "numpy.function": lambda count=None, **_: count or 0,
    "rls.anti_windup": _entries,
    "rls.forget": _entries,
    "sweep.accumulate": lambda A, **_: max(A[0].shape),
    "sweep.floor": lambda A, **_: max(A[0].shape),
}


def vetted(name: str, arguments: Mapping[str, Any]) -> tuple[dict[str, Any], int]:
    """A built-in type's arguments, and how many ports or the like its constructor would make."""
    for key, value in arguments.items():
        if key in _COUNTS and hasattr(value, "__index__"):
            within("tokens", int(value))
    if name == "Delay" and isinstance(initial := arguments.get("initial"), np.ndarray):
        within("entries in one token", initial.size * int(arguments.get("length", 1)))
    if name == "Noise":
        shape = arguments.get("shape", ())
        sizes = shape if isinstance(shape, tuple | list) else [shape]
        within("entries in one token", math.prod(max(1, int(size)) for size in sizes[:64]))
    width = int(_WIDTHS[name](**arguments)) if name in _WIDTHS else 0
    flags = {key: x if x in (0, 1) else bool(x) for key, x in arguments.items() if key in _FLAGS}
    return {**arguments, **flags}, width
