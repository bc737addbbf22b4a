"""Sources of test signals, and the oscillator. Samples count from 0, and each port is ``out``."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, ShapeError, one_of, whole
from flowgraph.model.node import Node, Traits, function
from flowgraph.model.stages import VaryingTokens
from flowgraph.model.tokens import Array, Token, as_token
from flowgraph.nodes.settings import finite_setting, positive_setting

_SAMPLES_IN_A_BLOCK = 1 << 18  # bounds the memory that compiled code takes for the count


class SampleNumbers(VaryingTokens):
    """0, 1, 2, ... without an end. As a coefficient, it tells analysis that a node varies with time."""

    def at(self, stage: int) -> Token:
        return as_token(float(stage))

    def alike(self, stage: int, most: int) -> int:
        return min(most, _SAMPLES_IN_A_BLOCK)

    def block(self, stage: int, count: int) -> Array:
        return np.arange(stage, stage + count, dtype=float)


def _radians(cycles: Token) -> Token:
    """An angle without its whole turns, which would only cost it digits."""
    angle: Token = 2 * math.pi * (cycles - np.floor(cycles))
    return angle


class _Waveform(Node):
    """A source whose value is a function of the sample's number, ``k``."""

    def _set(self, **settings: Token | int) -> None:
        shapes = {name: np.shape(value) for name, value in settings.items() if np.ndim(value)}
        if len(set(shapes.values())) > 1:
            raise DataError(
                f"the settings of a {type(self).__name__} have the shapes {shapes}. Give each "
                "as a scalar, or with one entry a channel."
            )
        self.coefficients = {**settings, "k": SampleNumbers()}


class Count(_Waveform):
    """The number of the sample: 0, 1, 2, ...

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("k", g.add(fg.nodes.Count()).out)
    >>> fg.run(g, steps=3)["k"]
    array([0., 1., 2.])
    """

    def __init__(self) -> None:
        self._set()

    @property
    def label(self) -> str:
        return "k"

    @function(writes="out")
    def emit(self, k: Token) -> Token:
        return k


class Step(_Waveform):
    """Zero before sample ``at``, and ``height`` from there on.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", g.add(fg.nodes.Step(5, at=2)).out)
    >>> fg.run(g, steps=4)["y"]
    array([0., 0., 5., 5.])
    """

    def __init__(self, height: ArrayLike = 1.0, *, at: int = 0) -> None:
        self._set(height=finite_setting("the height", height, real=False), at=whole("at", at))

    @function(writes="out")
    def emit(self, k: Token, height: Token, at: Token) -> Token:
        return np.where(k >= at, height, 0.0)


class Impulse(_Waveform):
    """``height`` at sample ``at``, and zero at all others."""

    def __init__(self, height: ArrayLike = 1.0, *, at: int = 0) -> None:
        self._set(height=finite_setting("the height", height, real=False), at=whole("at", at))

    @function(writes="out")
    def emit(self, k: Token, height: Token, at: Token) -> Token:
        return np.where(k == at, height, 0.0)


class Ramp(_Waveform):
    """Zero up to sample ``at``, and then rising by ``slope`` with each sample."""

    def __init__(self, slope: ArrayLike = 1.0, *, at: int = 0) -> None:
        self._set(slope=finite_setting("the slope", slope, real=False), at=whole("at", at))

    @function(writes="out")
    def emit(self, k: Token, slope: Token, at: Token) -> Token:
        return np.where(k > at, slope * (k - at), 0.0)


class Sine(_Waveform):
    """``amplitude * sin(2 pi frequency k / fs + phase)`` at sample k.

    Parameters
    ----------
    frequency : number or array
        In the units of ``fs``: by default, cycles a sample. An array gives a channel an entry.
        For a frequency that is a wire or a parameter, use an `Oscillator`.
    amplitude, phase : number or array
        The phase is in radians.
    fs : float
        The sampling rate.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", g.add(fg.nodes.Sine(1000, fs=8000)).out)
    >>> fg.run(g, steps=3)["y"].round(4)
    array([0.    , 0.7071, 1.    ])
    """

    def __init__(
        self,
        frequency: ArrayLike,
        *,
        amplitude: ArrayLike = 1.0,
        phase: ArrayLike = 0.0,
        fs: float = 1.0,
    ) -> None:
        self._set(
            rate=finite_setting("the frequency", frequency) / positive_setting("fs", fs),
            amplitude=finite_setting("the amplitude", amplitude, real=False),
            phase=finite_setting("the phase", phase),
        )

    @function(writes="out")
    def emit(self, k: Token, rate: Token, amplitude: Token, phase: Token) -> Token:
        value: Token = amplitude * np.sin(_radians(rate * k) + phase)
        return value


class Chirp(_Waveform):
    """A cosine whose frequency moves at a constant rate, as in ``scipy.signal.chirp``.

    Parameters
    ----------
    f0, t1, f1 : number
        The frequency is ``f0`` at time 0 and ``f1`` at time ``t1``, and goes on changing after it.
    amplitude, phase : number or array
        The phase is in radians.
    fs : float
        The sampling rate: sample k has the time ``k / fs``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", g.add(fg.nodes.Chirp(0, 1, 2, fs=8)).out)
    >>> fg.run(g, steps=5)["y"].round(2)
    array([1.  , 1.  , 0.92, 0.63, 0.  ])
    """

    def __init__(
        self,
        f0: float,
        t1: float,
        f1: float,
        *,
        amplitude: ArrayLike = 1.0,
        phase: ArrayLike = 0.0,
        fs: float = 1.0,
    ) -> None:
        rate = positive_setting("fs", fs)
        first, last = finite_setting("f0", f0) / rate, finite_setting("f1", f1) / rate
        self._set(
            first=first,
            growth=(last - first) / (positive_setting("t1", t1) * rate),
            amplitude=finite_setting("the amplitude", amplitude, real=False),
            phase=finite_setting("the phase", phase),
        )

    @function(writes="out")
    def emit(self, k: Token, first: Token, growth: Token, amplitude: Token, phase: Token) -> Token:
        value: Token = amplitude * np.cos(_radians((first + 0.5 * growth * k) * k) + phase)
        return value


class Oscillator(Node):
    """A wave whose frequency is a signal. Ports: ``frequency`` to ``out``.

    The phase at a sample is the sum of the frequencies before it. So the oscillator holds a delay,
    and can close a phase-locked loop by itself.

    Parameters
    ----------
    wave : {"sine", "cosine", "complex", "phase"}
        ``"complex"`` is ``exp(j phase)``. ``"phase"`` is the phase itself, in cycles from 0 up to
        1, which a `Lookup` turns into any other wave.
    phase : number or array
        The first phase, in radians. For a bank of oscillators, give ``np.zeros(n)``.
    fs : float
        The sampling rate. By default, frequencies are in cycles a sample.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Oscillator("phase", fs=8)(g.input("f")))
    >>> fg.run(g, {"f": [2, 2, 6, 6]})["y"]
    array([0.  , 0.25, 0.5 , 0.25])
    """

    trace = "emit advance"
    _traits = Traits(instant=("advance",))

    def __init__(self, wave: str = "sine", *, phase: ArrayLike = 0.0, fs: float = 1.0) -> None:
        self.wave = one_of("the wave", wave, ("sine", "cosine", "complex", "phase"))
        self.state = _within_a_cycle(finite_setting("the phase", phase) / (2 * math.pi))
        self.coefficients = {"fs": positive_setting("fs", fs)}

    @function(writes="out")
    def emit(self, state: Token) -> tuple[Token, Token]:
        if self.wave == "phase":
            return state, state
        angle = 2 * math.pi * state
        if self.wave == "complex":
            return state, np.cos(angle) + 1j * np.sin(angle)
        return state, np.sin(angle) if self.wave == "sine" else np.cos(angle)

    @function
    def advance(self, state: Token, frequency: Token, fs: Token) -> Token:
        if frequency.shape not in ((), state.shape) or np.iscomplexobj(frequency):
            raise ShapeError(
                f"the frequency has shape {frequency.shape} and type {frequency.dtype}. Give a "
                f"real one; for several, give the oscillator phase=np.zeros({frequency.shape})."
            )
        return _within_a_cycle(state + frequency / fs)


def _within_a_cycle(cycles: Token) -> Token:
    """The fractional part. That of a tiny negative number rounds to 1, which is 0 again."""
    fraction = cycles - np.floor(cycles)
    return np.where(fraction == 1, 0.0, fraction)
