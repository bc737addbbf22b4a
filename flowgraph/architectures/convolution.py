"""Fast convolution: an FIR filter as a product in the Fourier domain, one block at a time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node, function
from flowgraph.model.primitives import is_complex
from flowgraph.model.tokens import Token
from flowgraph.nodes import Buffer, Unbuffer
from flowgraph.systems.identification import finite_array

_SHORTEST = 4  # from here on, half a spectrum is shorter than a whole one


def fast_convolution(taps: ArrayLike, *, block: int | None = None) -> Graph:
    """The FIR filter ``direct_form(taps)``, by the FFT and overlap-add.

    Each block of the input is padded with zeros, so that its cyclic convolution with the taps is the
    linear one. What reaches beyond the block is added to the next.

    Parameters
    ----------
    taps : array_like
        The impulse response, real or complex.
    block : int, optional
        The samples that are filtered at a time. By default, the least power of two that is no
        smaller than the number of taps.

    Returns
    -------
    Graph
        Input ``u`` and output ``y``: scalars, or arrays with an entry for each channel. The output
        comes in whole blocks, so follow a signal with zeros to get its last samples and its tail.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.architectures.fast_convolution([1, 2], block=2)
    >>> fg.run(g, {"u": [1, 1, 3, 0]})["y"].round(9)
    array([1., 3., 5., 6.])
    """
    t = np.atleast_1d(finite_array(taps, "taps", 0, 1))
    if not len(t):
        raise DataError("taps is empty. Give at least one.")
    block = _power_of_two(len(t)) if block is None else whole("block", block, 1)
    size = _power_of_two(max(_SHORTEST, block + len(t) - 1))

    g = Graph("fast_convolution")
    U = Spectrum(size, half=not is_complex(t))(Buffer(block)(g.input("u")), name="U")
    Y = Weigh(np.fft.fft(t, size))(U, name="Y")
    g.output("y", Unbuffer(size, overlap=size - block)(Waveform(size)(Y)))
    return g


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


class Spectrum(Node):
    """The FFT of a block that is padded to ``size``. If ``half``, a real block gives only half."""

    def __init__(self, size: int, half: bool) -> None:
        self.size, self.half = size, half

    @property
    def label(self) -> str:
        return f"FFT {self.size}"

    @function(writes="out")
    def transform(self, inp: Token) -> Token:
        transform = np.fft.rfft if self.half and not is_complex(inp) else np.fft.fft
        return transform(inp, self.size, axis=0)


class Weigh(Node):
    """Multiply each frequency by the filter's response to it."""

    def __init__(self, response: ArrayLike) -> None:
        self.coefficients = {"response": response}

    @property
    def label(self) -> str:
        return "⊙ FFT(taps)"

    @function(writes="out")
    def weigh(self, inp: Token, response: Token) -> Token:
        return (inp.T * response[: len(inp)]).T


class Waveform(Node):
    """The inverse FFT. Half a spectrum gives a real block."""

    def __init__(self, size: int) -> None:
        self.size = size

    @property
    def label(self) -> str:
        return "inverse FFT"

    @function(writes="out")
    def transform(self, inp: Token) -> Token:
        transform = np.fft.ifft if len(inp) == self.size else np.fft.irfft
        return transform(inp, self.size, axis=0)
