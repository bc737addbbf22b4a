"""The invariant zeros of a system."""

from __future__ import annotations

import functools

import numpy as np

from flowgraph.model.errors import warn_of_lost_digits
from flowgraph.model.tokens import Array
from flowgraph.systems.numerics.clusters import resolved_eigenvalues
from flowgraph.systems.numerics.deflation import deflated
from flowgraph.systems.numerics.invariant import ACCURATE, Invariant
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.structure import closed_loop, connected_states, sections
from flowgraph.systems.numerics.transfer import sensitive_transfer
from flowgraph.systems.numerics.units import natural_rate, path_units

# What the reduction leaves of a zero, in units that make the strongest path 1. A feed-through of
# this size would only add zeros that lie far beyond the poles.
_NEGLIGIBLE = 1e-12
# In a dense basis the reduction magnifies rounding from step to step, up to these sizes. Each is
# believed only if the zeros that it leaves give the response.
_DOUBTFUL = (1e-4, 1e-6, 1e-8, 1e-10)
# The relative change of the entries that may explain a misfit: beside the poles, what minimal and
# balanced forms are held to; far from them, where no small state matters, some hundred roundings.
_MISFIT_NEAR, _MISFIT_FAR = 1e-8, 1e-13
_FAR_POINTS = np.outer([1.5, 10, 1e4, 1e8, 1e12], np.exp([0.3j, 1.4j, 2.9j])).ravel()
_COMPUTED = 1000.0  # a dense A has been computed, not typed, and carries this many roundings
_SLOWEST = (
    1e-8  # relative to the fastest pole: the size of a zero and a pole that are both at s = 0
)


def invariant_zeros(system: Invariant) -> Array:
    """Where ``[A - z I, B; C, D]`` has less than its usual rank. It warns if they are uncertain."""
    connected = connected_states(system)
    if system.D.shape != (1, 1) or not (connected.any() or system.D.any()):
        idle, parts = np.zeros(0, complex), [system]
    else:
        idle, parts = eigenvalues(system.with_states(~connected).A), sections(system)
    found = [_of_section(part) for part in parts]
    if (error := max(error for _, error in found)) > ACCURATE:
        warn_of_lost_digits(
            "Some zeros hang on the last digits of the system's coefficients. Give a filter as "
            "sections, or by its zeros and poles, and ask before you balance or reduce it.",
            min(error, 1.0),
        )
    return np.concatenate([idle, *(zeros for zeros, _ in found)])


def _of_section(system: Invariant) -> tuple[Array, float]:
    """The zeros, and the largest relative error to expect in one."""
    rate = 2.0 ** np.ceil(np.log2(natural_rate(system)))
    A, B, C, D = path_units(system, rate).apply(system).matrices
    scaled = Invariant(A / rate, B / rate, C, D)
    regular = _regular(scaled)
    if not len(regular.A):
        return np.zeros(0, complex), 0.0
    zeros, errors = resolved_zeros(regular, scaled)
    poles = eigenvalues(scaled.A)
    # A zero at the origin has no size of its own, so its error counts against the nearest pole.
    sizes = np.maximum(np.abs(zeros), np.abs(zeros[:, None] - poles).min(1))
    floor = _SLOWEST if system.is_continuous else 1 / rate
    return rate * zeros, float((errors / sizes.clip(floor)).max(initial=0.0))


def resolved_zeros(regular: Invariant, source: Invariant) -> tuple[Array, Array]:
    """The zeros of what is left of ``source`` once D is regular, and the error to expect in each."""
    nudged = functools.partial(_nudged_loop, regular, is_turned=len(regular.A) < len(source.A))
    zeros, errors = resolved_eigenvalues(_inverse_loop(regular), nudged)
    return zeros, errors * _COMPUTED if len(source.A) > 2 and source.A.all() else errors


def _regular(system: Invariant) -> Invariant:
    """A system with the same finite zeros and a regular D, which has a state for each zero."""
    is_scalar = system.D.shape == (1, 1)
    if is_scalar and len(system.A) <= 2 and system.D.any():
        return system  # the zeros of a biquad are meant, however far out they lie

    def reduced(negligible: float) -> Invariant:
        return deflated(system, negligible).regular

    cautious = reduced(_NEGLIGIBLE)
    if is_scalar and not system.D.any():
        for bold in map(reduced, _DOUBTFUL):
            if len(bold.A) >= len(cautious.A):
                break
            if bold.D.size and _give_the_response(eigenvalues(_inverse_loop(bold)), system):
                return bold
    return cautious


def _give_the_response(zeros: Array, system: Invariant) -> bool:
    """Whether these zeros, the poles and some gain do so: beside each pole, and far beyond them."""
    poles = eigenvalues(system.A)
    distances = np.abs(poles[:, None] - poles)
    gaps = np.where(distances > 0, distances, 1.0).min(1)
    points = np.concatenate([poles + gaps * np.exp(0.3j) / 2, _FAR_POINTS])
    with np.errstate(all="ignore"):
        values, terms = (x.ravel() for x in sensitive_transfer(system, points))
        logs = np.log(points[:, None] - zeros).sum(1) - np.log(points[:, None] - poles).sum(1)
        clearest = np.nan_to_num(np.abs(values) / terms).argmax()
        factored = values[clearest] * np.exp(logs - logs[clearest])
    allowed = np.repeat([_MISFIT_NEAR, _MISFIT_FAR], [len(poles), len(_FAR_POINTS)])
    return bool((np.abs(factored - values) <= allowed * terms).all())


def _inverse_loop(regular: Invariant) -> Array:
    """The A of the inverse system, whose eigenvalues are the zeros."""
    return closed_loop(regular.A, regular.B, np.linalg.solve(regular.D, regular.C))


def _nudged_loop(
    regular: Invariant, size: float, rng: np.random.Generator, *, is_turned: bool
) -> Array:
    """The `_inverse_loop`, with the same pattern, once the last digits of the system are changed.

    The entries of a system that has been turned have the rounding of the largest, which is 1.
    """
    A, B, C, D = (
        x + size * rng.uniform(-1, 1, x.shape) * np.maximum(np.abs(x), x != 0 if is_turned else 0)
        for x in regular.matrices
    )
    return np.where(_inverse_loop(regular) != 0, A - B @ np.linalg.solve(D, C), 0.0)
