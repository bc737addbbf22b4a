"""State feedback by other aims than a quadratic cost: chosen poles, or a limit on the input."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.control import lq_control
from flowgraph.model.errors import DataError, counted, warn_of_lost_digits
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import check_fit, constant, read_matrices
from flowgraph.systems.numerics.assignment import assigned_gain
from flowgraph.systems.numerics.deflation import orthogonal_to, unseen_states
from flowgraph.systems.numerics.invariant import ACCURATE, EPS, Invariant
from flowgraph.systems.numerics.observability import is_observable
from flowgraph.systems.numerics.schur import eigenvalues
from flowgraph.systems.numerics.units import loop_gain, path_units, times_power_of_two

_SAME = 1e-12  # the relative distance of two poles that are meant to be equal, or conjugate
_UNREACHED = 1e-9  # what rounding may leave of the path to a mode, in units that make a path 1


def _plant(A: ArrayLike, B: ArrayLike, purpose: str) -> tuple[Array, Array]:
    named = {"A": read_matrices(A, "A"), "B": read_matrices(B, "B", vector="column")}
    if any(isinstance(matrices, Stages) for matrices in named.values()):
        raise DataError(f"{purpose} needs a time-invariant system. Give one A and one B.")
    check_fit(named, ("A", 0, "A", 1), ("B", 0, "A", 0))
    return constant(named["A"]), constant(named["B"])


def place_poles(A: ArrayLike, B: ArrayLike, poles: ArrayLike) -> Array:
    """The gain K for which ``u = -K x`` gives the loop ``A - B K`` these poles, in either time.

    For the gain L of an observer with the loop ``A - L C``, take ``place_poles(A.T, C.T, poles).T``.

    Parameters
    ----------
    A, B : array_like
        Of shapes (n, n) and (n, inputs).
    poles : array_like
        One for each state, and any may be repeated. For a real system, complex ones come in
        conjugate pairs. A mode that B does not reach must be among them.

    Returns
    -------
    ndarray
        Of shape (inputs, n). Several inputs leave a choice, which is used to make the poles
        insensitive.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.place_poles([[0, 1], [0, 0]], [0, 1], [-2, -2]).round(9)
    array([[4., 4.]])
    """
    A, B = _plant(A, B, "place_poles")
    wanted = np.atleast_1d(finite_array(poles, "poles", 0, 1)).astype(complex)
    if len(wanted) != len(A):
        raise DataError(
            f"there are {counted(len(wanted), 'pole')} and {counted(len(A), 'state')}. Give a pole "
            "for each state."
        )
    if not len(A):
        return np.zeros(B.T.shape)
    if not (np.iscomplexobj(A) or np.iscomplexobj(B)):
        wanted = _in_pairs(wanted)
    # Fast sampling puts all poles near 1, so they are measured from their centre.
    centre = np.trace(A) / len(A)
    centre = centre if loop_gain(A - centre * np.eye(len(A))) < loop_gain(A) / 2 else 0.0
    plant, wanted = Invariant.of(A - centre * np.eye(len(A)), B=B), wanted - centre
    rate = max(loop_gain(plant.A), np.abs(wanted).max()) or 1.0
    units = path_units(plant, rate)
    A, B, wanted = *(matrix / rate for matrix in units.apply(plant)[:2]), wanted / rate

    fixed = np.zeros((len(A), 0))
    if not is_observable(plant._replace(is_continuous=True).dual()):
        fixed = unseen_states(A.conj().T, B.conj().T, _UNREACHED)
    movable = _without(wanted, eigenvalues(fixed.conj().T @ A @ fixed), centre, rate)
    onto = orthogonal_to(fixed).conj().T
    gain = assigned_gain(onto @ A @ onto.conj().T, onto @ B, movable) @ onto
    _check_poles(A - B @ gain, wanted)
    return times_power_of_two(gain, units.inputs[:, None] - units.states)


def _in_pairs(poles: Array) -> Array:
    """The poles of a real system, each exactly real or the conjugate of another."""
    partners = _nearest(poles, poles.conj())
    if (lone := np.abs(poles - poles[partners].conj()) > _SAME * np.abs(poles)).any():
        raise DataError(
            f"the pole {poles[lone][np.abs(poles[lone].imag).argmax()]:.6g} lacks its conjugate, so "
            "no real gain places it. Give both, or a complex A."
        )
    return np.where(np.abs(poles.imag) <= _SAME * np.abs(poles), poles.real, poles)


def _nearest(values: Array, among: Array) -> Array:
    """For each value the index of another, such that the pairs are closest."""
    return np.asarray(scipy.optimize.linear_sum_assignment(abs(values[:, None] - among) ** 2)[1])


def _miss(found: Array, wanted: Array) -> float:
    """How far poles of size 1 are from the wanted ones, which lie in the same order.

    Rounding scatters k close poles by its k-th root, so a distance counts times those to the others.
    """
    distances = np.abs(found[:, None] - wanted)
    is_close = distances <= 4 * distances.diagonal()[:, None]
    return float(np.where(is_close, distances.clip(0, 1), 1.0).prod(1).max(initial=0.0))


def _without(wanted: Array, modes: Array, centre: complex, rate: float) -> Array:
    """The wanted poles but those that stand for modes which no input moves."""
    taken = _nearest(modes, wanted)
    offset = abs(np.sum(modes - wanted[taken]))
    if max(_miss(modes, wanted[taken]), offset) > ACCURATE:
        mode = centre + rate * modes[np.abs(modes - wanted[taken]).argmax()]
        raise DataError(
            f"B does not reach the mode {mode if mode.imag else mode.real:.9g}, so no gain moves "
            "it. Keep it among the poles, or give it an input."
        )
    return np.delete(wanted, taken)


def _check_poles(loop: Array, wanted: Array) -> None:
    found = np.linalg.eigvals(loop)
    if (miss := _miss(found, wanted[_nearest(found, wanted)])) > ACCURATE:
        warn_of_lost_digits(
            "The poles of this loop hang on the last digits of its gain, so they are not those that "
            "you asked for. Move them less far, or use fg.lq_control.",
            miss,
        )


def energy_limited_control(
    A: ArrayLike,
    B: ArrayLike,
    energy: float,
    *,
    radius: float | None = None,
    x: ArrayLike | None = None,
    engine: str = "auto",
) -> Array:
    """The gain F for which ``u = -F x`` shrinks the next state most, with ``norm(u)**2 <= energy``.

    This is the book's equation (9.43), ``F = (λ + B' B)^-1 B' A``, with the least λ that keeps the
    limit. It looks one step ahead, so check that ``A - B F`` is stable.

    Parameters
    ----------
    A, B : array_like
        The matrices of ``x[k+1] = A x + B u``.
    energy : float
        The most that the squared norm of one sample of the input may be.
    radius : float, optional
        The limit holds for all states up to this norm, by default 1.
    x : array_like, optional
        In place of ``radius``, the one state for which the limit holds.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        Of shape (inputs, n).

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.energy_limited_control(A=2, B=1, energy=9, radius=2).round(9)
    array([[1.5]])
    """
    A, B = _plant(A, B, "energy_limited_control")
    limit = np.sqrt(_size(energy, "energy"))
    if x is None:
        states = _size(1.0 if radius is None else radius, "radius") * np.eye(len(A))
    elif radius is None:
        states = read_state(x, "x", len(A))[:, None]
    else:
        raise DataError("both radius and x are given. Give one of them.")
    left, values, right = np.linalg.svd(B, full_matrices=False)
    sizes = np.abs(B).max(0, initial=0.0)
    rank = np.linalg.matrix_rank(B[:, sizes > 0] / sizes[sizes > 0]) if B.any() else 0
    acts = (np.arange(len(values)) < rank) & (values > 0)
    if not (acts.any() and limit):
        return np.zeros(B.T.shape)
    # In these inputs, none is idle and the strongest has the size 1.
    inputs = right[acts].conj().T / values[0]
    demand = left[:, acts].conj().T @ A @ states
    price = _least_price(values[acts] / values[0], demand, limit * values[0])
    law = lq_control(A, B @ inputs, 0, price, horizon=1, terminal=1, engine=engine)
    return np.asarray(inputs @ law.gains[0])


def _size(value: float, name: str) -> float:
    number = finite_array(value, name, 0)
    if np.iscomplexobj(number) or number < 0:
        raise DataError(f"{name} is {value!r}. Give a real number that is not negative.")
    return float(number)


def _least_price(values: Array, demand: Array, limit: float) -> float:
    """The least λ for which ``values / (λ + values**2)`` times the demand keeps within the limit."""

    def excess(price: float) -> float:
        return float(np.linalg.norm(demand / (price / values + values)[:, None], 2) / limit - 1)

    if excess(0.0) <= 0:
        return 0.0
    least, most = (
        max(EPS * values[-1] ** 2, np.finfo(float).tiny),
        2 * np.linalg.norm(demand, 2) / limit,
    )
    if not np.isfinite(most):
        raise DataError("the energy is too small beside A and the state. Choose other units.")
    if excess(least) <= 0:
        return float(least)
    rough = np.exp(scipy.optimize.brentq(lambda log: excess(np.exp(log)), *np.log([least, most])))
    if excess(rough / 2) * excess(2 * rough) > 0:  # the limit is met within rounding
        return float(rough)
    return float(scipy.optimize.brentq(excess, rough / 2, 2 * rough, xtol=least))
