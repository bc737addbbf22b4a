"""scipy's filter designs, against the closed forms that their zeros and poles give.

Every family, band and order is tried at one cutoff and in one form, which take turns. With
``FLOWGRAPH_WHOLE_GRID=1`` each is tried in all of them, which takes some minutes.
"""

import itertools
import os
import warnings
from typing import NamedTuple

import mpmath
import numpy as np
import pytest
import scipy.linalg
from scipy import signal
from support import assert_same_roots

import flowgraph as fg
from flowgraph.architectures import direct_form, sos_cascade

FAMILIES = {
    "butter": signal.butter,
    "cheby1": lambda order, *more, **options: signal.cheby1(order, 1, *more, **options),
    "cheby2": lambda order, *more, **options: signal.cheby2(order, 60, *more, **options),
    "ellip": lambda order, *more, **options: signal.ellip(order, 1, 60, *more, **options),
    "bessel": signal.bessel,
}
VARIANTS = [
    *itertools.product([False], [0.002, 0.03, 0.4], ["sos", "zpk", "ba"]),
    *itertools.product([True], [1e-3, 1e9], ["zpk", "ba"]),
]
EPS = np.finfo(float).eps


def rounding(polynomial, points):
    """How much the values of a polynomial change when it is multiplied out in floats."""
    return len(polynomial) * EPS * np.polyval(abs(polynomial), abs(points))


class Design(NamedTuple):
    zeros: np.ndarray
    poles: np.ndarray
    gain: float
    is_analog: bool
    form: str

    @property
    def frequencies(self):
        """Zero, that of each pole, and one beyond them all."""
        own = np.unique(abs(self.poles.imag if self.is_analog else np.angle(self.poles)))
        return np.r_[0, own, 1.7 * own[-1]]

    @property
    def points(self):
        return 1j * self.frequencies if self.is_analog else np.exp(1j * self.frequencies)

    @property
    def response(self):
        points, count = self.points[:, None], len(self.zeros)
        paired = np.prod((points - self.zeros) / (points - self.poles[:count]), 1)
        return self.gain * paired / np.prod(points - self.poles[count:], 1)

    @property
    def denominators(self):
        """The polynomials whose coefficients have been rounded."""
        if self.form == "sos":
            return signal.zpk2sos(*self[:3])[:, 3:]
        return [np.poly(self.poles)] if self.form == "ba" else []

    @property
    def uncertainty(self):
        """How much that rounding may change the response."""
        return sum(
            np.max(rounding(a, self.points) / abs(np.polyval(a, self.points)))
            for a in self.denominators
        )

    @property
    def pole_tolerance(self):
        """And how much the poles, relative to the largest."""
        if self.form != "ba":
            return 1e-11
        a = np.poly(self.poles)
        moves = rounding(a, self.poles) / abs(np.polyval(np.polyder(a), self.poles))
        return 1e-11 + moves.max() / abs(self.poles).max()

    def step(self, samples, dt):
        """From the residues."""
        with mpmath.workdps(40):
            zeros, poles = ([mpmath.mpc(x) for x in roots] for roots in self[:2])
            poles.append(mpmath.mpf(0 if self.is_analog else 1))
            residues = [
                mpmath.fprod(p - z for z in zeros)
                / mpmath.fprod(p - q for q in poles if q is not p)
                for p in poles
            ]
            steps = [mpmath.exp(p * dt) if self.is_analog else p for p in poles]
            sums = (mpmath.fdot(residues, [x**k for x in steps]) for k in samples)
            return [float(self.gain * total.real) for total in sums]

    def system(self):
        if self.form == "sos":
            return fg.Realization.from_graph(sos_cascade(signal.zpk2sos(*self[:3])))
        if not self.is_analog and self.form == "ba":
            return fg.Realization.from_graph(direct_form(*signal.zpk2tf(*self[:3])))
        if not self.is_analog:
            return fg.Realization.from_scipy(signal.dlti(*self[:3]))
        if self.form == "zpk":
            return fg.ContinuousSystem.from_scipy(signal.lti(*self[:3]))
        b, a = signal.zpk2tf(*self[:3])  # scipy's own classes would drop small coefficients
        b = np.pad(b, (len(a) - len(b), 0))
        A, B = scipy.linalg.companion(a), np.eye(len(a) - 1, 1)
        return fg.ContinuousSystem(A, B, b[1:] - b[0] * a[1:], b[0])


def design(family, band, order, is_analog, cutoff, form):
    edges = cutoff if band == "lowpass" else [cutoff, 1.5 * cutoff]
    roots = FAMILIES[family](order, edges, band, analog=is_analog, output="zpk")
    return Design(*roots, is_analog, form)


def designs(family, band, order):
    """Those whose coefficients determine the response to four digits."""
    turn = 5 * order + 3 * list(FAMILIES).index(family) + 7 * (band == "lowpass")
    for k in range(len(VARIANTS)):
        with np.errstate(all="ignore"):
            found = design(family, band, order, *VARIANTS[(turn + k) % len(VARIANTS)])
            is_determined = found.uncertainty < 1e-4
        if is_determined:
            yield found


def assert_response(system, frequencies, wanted, tolerance):
    found = fg.frequency_response(system, frequencies).ravel()
    np.testing.assert_allclose(found, wanted.response, rtol=0, atol=tolerance)


def check_roots(system, wanted):
    # A section of the first order has an idle delay.
    idle, size = np.zeros(len(system.A) - len(wanted.poles)), abs(wanted.poles).max()
    assert_same_roots(fg.poles(system), np.r_[wanted.poles, idle], wanted.pole_tolerance * size)
    assert fg.is_stable(system)
    with warnings.catch_warnings():
        if wanted.form == "ba":  # coefficients that determine the response may not fix the zeros
            warnings.filterwarnings("ignore", "Some zeros hang", fg.AccuracyWarning)
        zeros = fg.zeros(system)
    assert len(zeros) == len(wanted.zeros) + len(idle)
    if wanted.form != "ba":  # a section has double zeros, which keep half of the digits
        size = abs(wanted.zeros).max(initial=size)
        assert_same_roots(zeros, np.r_[wanted.zeros, idle], 2e-7 * size)


def check_responses(system, wanted, tolerance):
    assert_response(system, wanted.frequencies, wanted, tolerance)
    assert fg.dc_gain(system).item() == pytest.approx(wanted.response[0].real, abs=tolerance)
    samples, dt = [1, 20, 79], 0.7 / abs(wanted.poles).max() if wanted.is_analog else None
    found = fg.step_response(system, 80, dt=dt)[samples, 0, 0]
    np.testing.assert_allclose(found, wanted.step(samples, dt), rtol=0, atol=tolerance)


def check_sampling(system, wanted, tolerance):
    dt = 0.3 / abs(wanted.poles).max()
    assert_same_roots(
        fg.poles(fg.discretize(system, dt)), np.exp(wanted.poles * dt), wanted.pole_tolerance
    )
    warped = 2 / dt * np.arctan(wanted.frequencies * dt / 2)
    assert_response(fg.discretize(system, dt, method="tustin"), warped, wanted, 100 * tolerance)


def check_reductions(system, wanted, tolerance):
    minimal, balanced = system.minimal(), system.balanced()
    for reduced in (minimal, balanced):
        assert len(reduced.A) == len(wanted.poles)
        assert_response(reduced, wanted.frequencies, wanted, tolerance)
    values = np.diag(fg.hankel_singular_values(system)[: len(balanced.A)])
    for A, B in ((balanced.A, balanced.B), (balanced.A.T, balanced.C.T)):
        if wanted.is_analog:
            size = abs(wanted.poles).max()
            gramian = scipy.linalg.solve_continuous_lyapunov(A / size, -B @ B.T / size)
        else:
            gramian = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T, method="bilinear")
        np.testing.assert_allclose(gramian, values, rtol=0, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("order", range(2, 17))
@pytest.mark.parametrize("band", ["lowpass", "bandpass"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_design(family, band, order):
    count = None if os.environ.get("FLOWGRAPH_WHOLE_GRID") else 1
    chosen = list(itertools.islice(designs(family, band, order), count))
    assert chosen
    for wanted in chosen:
        system, tolerance = wanted.system(), 1e-8 + wanted.uncertainty
        check_roots(system, wanted)
        check_responses(system, wanted, tolerance)
        check_reductions(system, wanted, tolerance)
        if wanted.is_analog:
            check_sampling(system, wanted, tolerance)
