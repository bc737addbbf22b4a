"""To and from the linear systems of scipy.signal and python-control."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.model.ends import call_on_wires
from flowgraph.model.errors import DataError
from flowgraph.model.expressions import Term
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.systems.polynomials import of_fractions, of_roots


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
            return cls(
                *of_roots(given.zeros, given.poles, given.gain, cls._is_continuous), **options
            )
        return cls(*of_fractions([[(b, given.den)] for b in np.atleast_2d(given.num)]), **options)

    @classmethod
    def from_control(cls, system: Any) -> Self:
        """From a python-control StateSpace or TransferFunction."""
        if not _is_from("control", system, "StateSpace", "TransferFunction"):
            raise DataError(
                f"from_control got a {type(system).__name__}. Give what control.ss, control.tf or "
                "control.zpk makes, or use from_scipy for scipy.signal."
            )
        options = cls._timing(system.dt, "control")
        if hasattr(system, "A"):
            return cls(system.A, system.B, system.C, system.D, **options)
        rows = [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
        return cls(*of_fractions(rows), **options)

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


Ours = TypeVar("Ours", bound=Convertible)


def from_peer(given: object, kind: type[Ours]) -> Ours | None:
    """A system of scipy.signal or python-control as that kind of ours. None for anything else."""
    if _is_from("scipy.signal", given, "lti", "dlti"):
        return kind.from_scipy(given)
    return kind.from_control(given) if _is_from("control", given, "LTI") else None


def peers_time(given: object) -> str | None:
    """A peer's system is "continuous" or "discrete". None if it leaves that open, or is no such."""
    if _is_from("scipy.signal", given, "lti"):
        return "continuous"
    is_peer = _is_from("scipy.signal", given, "dlti") or _is_from("control", given, "LTI")
    dt = getattr(given, "dt", None) if is_peer else None
    if dt is None:
        return None
    return "discrete" if dt else "continuous"


def _is_from(library: str, given: object, *classes: str) -> bool:
    # Whoever has such a system has loaded its library, so none is imported here.
    return any(isinstance(given, getattr(sys.modules.get(library), name, ())) for name in classes)
