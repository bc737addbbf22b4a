"""To and from the linear systems of scipy.signal and python-control."""

from __future__ import annotations

import functools
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.model.ends import call_on_wires
from flowgraph.model.errors import DataError
from flowgraph.model.expressions import Term
from flowgraph.model.tokens import Array, as_array
from flowgraph.model.wire import Wire
from flowgraph.systems.connections import cascade
from flowgraph.systems.matrices import constant
from flowgraph.systems.state_space import StateSpace

_Four: TypeAlias = tuple[Array, Array, Array, Array]


class Convertible:
    """The conversions that `Realization` and `ContinuousSystem` share."""

    _is_continuous: ClassVar[bool] = False

    if TYPE_CHECKING:

        def __init__(
            self, A: ArrayLike, B: ArrayLike, C: ArrayLike, D: ArrayLike, **options: float
        ) -> None: ...

    def __call__(self, u: Term, /, *, name: str | None = None) -> Wire:
        """Add this system to the graph of the wire ``u``, and return the wire of its output."""
        y: Wire = call_on_wires(self, [u], {"name": name})
        return y

    @classmethod
    def from_scipy(cls, system: object) -> Self:
        """From a ``scipy.signal`` StateSpace, TransferFunction or ZerosPolesGain.

        Parameters
        ----------
        system : scipy.signal.dlti or scipy.signal.lti
            The first for a `Realization`, and the second for a `ContinuousSystem`.

        Returns
        -------
        Realization or ContinuousSystem

        Examples
        --------
        >>> import flowgraph as fg
        >>> from scipy import signal
        >>> fg.ContinuousSystem.from_scipy(signal.lti([1], [1, 2])).A
        array([[-2.]])
        """
        signal = scipy.signal
        if not isinstance(system, signal.lti | signal.dlti):
            make = "lti(*parts)" if cls._is_continuous else "dlti(*parts, dt=dt)"
            if (
                isinstance(system, np.ndarray)
                and system.shape[1:] == (6,)
                and not cls._is_continuous
            ):
                make = "dlti(*scipy.signal.sos2zpk(sos), dt=dt)"
            raise DataError(
                f"from_scipy got a {type(system).__name__}, which is no system of scipy.signal. "
                f"Make one with scipy.signal.{make}, or use from_control for python-control."
            )
        given: Any = system
        options = cls._timing(0 if isinstance(system, signal.lti) else given.dt or True, "scipy")
        if isinstance(system, signal.StateSpace):
            return cls(given.A, given.B, given.C, given.D, **options)
        if isinstance(system, signal.ZerosPolesGain):
            return cls(*_of_roots(given.zeros, given.poles, given.gain), **options)
        return cls(*_of_fractions([[(b, given.den)] for b in np.atleast_2d(given.num)]), **options)

    @classmethod
    def from_control(cls, system: Any) -> Self:
        """From a python-control StateSpace or TransferFunction."""
        control = sys.modules.get("control")
        kinds: Any = [getattr(control, kind, ()) for kind in ("StateSpace", "TransferFunction")]
        if not any(isinstance(system, kind) for kind in kinds):
            raise DataError(
                f"from_control got a {type(system).__name__}. Give what control.ss, control.tf or "
                "control.zpk makes, or use from_scipy for scipy.signal."
            )
        options = cls._timing(system.dt, "control")
        if hasattr(system, "A"):
            return cls(system.A, system.B, system.C, system.D, **options)
        rows = [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
        return cls(*_of_fractions(rows), **options)

    def to_scipy(self) -> Any:
        """The system as a ``scipy.signal.StateSpace``. An unknown sampling time is ``dt=True``."""
        matrices, dt = self._exported("to_scipy")
        make: Any = scipy.signal.StateSpace
        return make(*matrices, dt=dt) if dt else make(*matrices)

    def to_control(self) -> Any:
        """The system as a ``control.StateSpace``. An unknown sampling time is ``dt=True``."""
        matrices, dt = self._exported("to_control")
        if any(matrix.imag.any() for matrix in matrices):
            raise DataError("the system is complex, and python-control is real. Use to_scipy().")
        try:
            import control  # here, because it is optional
        except ImportError as error:
            error.add_note("to_control() needs python-control: pip install control")
            raise
        return control.ss(*(matrix.real for matrix in matrices), dt, remove_useless_states=False)

    @classmethod
    def _timing(cls, dt: float | None, peer: str) -> dict[str, float]:
        """Options for a peer's ``dt``: 0 is continuous, True discrete, and None either."""
        if dt is not None and cls._is_continuous and dt != 0:
            raise DataError(f"the system is in discrete time. Use fg.Realization.from_{peer}.")
        if dt is not None and not cls._is_continuous and dt == 0:
            raise DataError(
                f"the system is in continuous time. Use fg.ContinuousSystem.from_{peer}, and "
                "fg.discretize to sample that."
            )
        return {} if not dt or dt is True else {"dt": float(dt)}

    def _exported(self, purpose: str) -> tuple[list[Array], float | bool]:
        system: Any = self
        if not self._is_continuous and (system.stages is not None or not system.causal):
            raise DataError(
                f"{purpose}() needs a causal, time-invariant system. Give constant matrices, "
                "without stages=; those of stage k are A[k], B[k], C[k] and D[k]."
            )
        matrices = [np.array(matrix) for matrix in (system.A, system.B, system.C, system.D)]
        return matrices, 0 if self._is_continuous else system.dt or True


def _of_fractions(rows: Sequence[Sequence[tuple[ArrayLike, ArrayLike]]]) -> _Four:
    """Realize a matrix of (numerator, denominator), in falling powers, in controller form.

    Entries of a column with one denominator share their states. scipy's ``tf2ss`` drops small
    coefficients and gives a constant a state, and python-control needs Slycot for a matrix.
    """
    shape = len(rows), len(rows[0])
    groups: dict[tuple[int, tuple[complex, ...]], dict[int, Array]] = {}
    for i, j in np.ndindex(shape):
        b, a = (np.trim_zeros(as_array(x, "a polynomial"), "f") for x in rows[i][j])
        if not (np.isfinite(b).all() and np.isfinite(a).all()):
            raise DataError("the transfer function holds NaN or infinity. Give finite numbers.")
        _check_proper(len(b), len(a))
        groups.setdefault((j, tuple(a / a[0])), {})[i] = np.pad(b / a[0], (len(a) - len(b), 0))
    n = sum(len(a) - 1 for _, a in groups)
    dtype = np.result_type(*{b.dtype for group in groups.values() for b in group.values()})
    A, B, C, D = (np.zeros(size, dtype) for size in ((n, n), (n, shape[1]), (shape[0], n), shape))
    start = 0
    for (j, denominator), numerators in groups.items():
        tail = np.array(denominator[1:])
        own = slice(start, start + len(tail))
        if len(tail):
            A[own, own] = np.eye(len(tail), k=-1)
            A[start, own], B[start, j] = -tail, 1
        for i, b in numerators.items():
            C[i, own], D[i, j] = b[1:] - b[0] * tail, b[0]
        start = own.stop
    return A, B, C, D


def _of_roots(zeros: ArrayLike, poles: ArrayLike, gain: ArrayLike) -> _Four:
    """A cascade of small sections, since a long polynomial would lose the roots to rounding."""
    zeros, poles, gain = (as_array(x, "a zero, pole or gain") for x in (zeros, poles, gain))
    if zeros.ndim != 1 or gain.size != 1:
        raise DataError("the ZerosPolesGain has several outputs. Convert each one by itself.")
    if not all(np.isfinite(x).all() for x in (zeros, poles, gain)):
        raise DataError("a zero, pole or gain is NaN or infinite. Give finite numbers.")
    _check_proper(len(zeros), len(poles))
    sections: list[tuple[ArrayLike, ArrayLike]]
    try:  # analog=True pads with no roots at the origin, which is right for either kind of time
        sections = [(s[:3], s[3:]) for s in scipy.signal.zpk2sos(zeros, poles, 1.0, analog=True)]
    except ValueError:  # the roots are not in conjugate pairs
        sections = [(np.poly(zeros[k : k + 1]), [1, -pole]) for k, pole in enumerate(poles)]
    parts = [_of_fractions([[(np.atleast_1d(b), a)]]) for b, a in [*sections, (gain.ravel(), [1])]]
    chain = functools.reduce(
        lambda first, then: cascade(then, first), (StateSpace(*x) for x in parts)
    )
    return constant(chain.A), constant(chain.B), constant(chain.C), constant(chain.D)


def _check_proper(above: int, below: int) -> None:
    if above > below:
        raise DataError(
            "the transfer function has more zeros than poles, so it has no state-space form. Add "
            "poles. Both libraries count falling powers of z, so pad the denominator of a filter "
            "(b, a) with zeros to the length of b."
        )
