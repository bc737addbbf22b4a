"""From samples to frames, and back. Each node has the ports ``inp`` and ``out``."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowgraph.model.errors import DataError, ShapeError, whole
from flowgraph.model.node import Function, Node, uses
from flowgraph.model.tokens import Token


class _Framing(Node):
    """Frames of ``size`` samples, of which each shares ``overlap`` with the one before."""

    def __init__(self, size: int, *, overlap: int = 0) -> None:
        title = type(self).__name__
        self.size = whole(f"the size of a {title}", size, 1)
        self.overlap = whole(f"the overlap of a {title}", overlap)
        if self.overlap >= self.size:
            raise DataError(f"the overlap of a {title} is {overlap}. Keep it below {size}.")
        self.hop = self.size - self.overlap
        self.state = np.zeros(self.overlap)

    @property
    def label(self) -> str:
        shared = f", overlap {self.overlap}" if self.overlap else ""
        return f"{type(self).__name__.lower()} {self.size}{shared}"

    def _shared(self, kept: Token, sample: tuple[int, ...]) -> Token:
        """The samples that are kept between frames. The first zeros fit samples of any shape."""
        if kept.shape[1:] == sample:
            return kept
        if kept.ndim > 1:
            raise ShapeError(
                f"the samples change from shape {kept.shape[1:]} to {sample}. Give them one shape."
            )
        column = np.reshape(kept, (self.overlap,) + (1,) * len(sample))
        return np.broadcast_to(column, (self.overlap, *sample))


class Buffer(_Framing):
    """Collect samples in frames, with time along axis 0.

    Parameters
    ----------
    size : int
        The samples in a frame.
    overlap : int
        How many of them the frame before has too. A frame comes after every ``size - overlap``
        samples, and the first starts with ``overlap`` zeros.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("frames", fg.nodes.Buffer(3, overlap=1)(g.input("u")))
    >>> fg.run(g, {"u": [1, 2, 3, 4]})["frames"]
    array([[0., 1., 2.],
           [2., 3., 4.]])
    """

    def functions(self) -> Mapping[str, Function]:
        collect = Function(self._collect, uses({"inp": self.hop}), uses("out"), stateful=True)
        return {"collect": collect}

    def _collect(self, kept: Token, samples: tuple[Token, ...]) -> tuple[Token, Token]:
        shapes = list(dict.fromkeys(sample.shape for sample in samples))
        if len(shapes) > 1:
            raise ShapeError(f"the samples have the shapes {str(shapes)[1:-1]}. Give them one.")
        if not self.overlap:
            return kept, np.stack(samples)
        frame = np.concatenate([self._shared(kept, shapes[0]), np.stack(samples)])
        return frame[self.hop :], frame


class Unbuffer(_Framing):
    """Give the samples of frames one by one, and add where the frames overlap.

    Parameters
    ----------
    size : int
        The samples in a frame, along axis 0.
    overlap : int
        How many samples at the end of a frame are added to the start of the next. Each frame
        gives ``size - overlap`` samples.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Unbuffer(3, overlap=1)(g.input("frames")))
    >>> fg.run(g, {"frames": [[1, 2, 3], [10, 20, 30]]})["y"]
    array([ 1.,  2., 13., 20.])
    """

    def functions(self) -> Mapping[str, Function]:
        stream = Function(self._stream, uses("inp"), uses({"out": self.hop}), stateful=True)
        return {"stream": stream}

    def _stream(self, kept: Token, frame: Token) -> tuple[Token, list[Token]]:
        if frame.shape[:1] != (self.size,):
            raise ShapeError(
                f"expected a frame of {self.size} samples, but got shape {frame.shape}. Give the "
                "Unbuffer the length of axis 0."
            )
        if not self.overlap:
            return kept, list(frame)
        start = frame[: self.overlap] + self._shared(kept, frame.shape[1:])
        total = np.concatenate([start, frame[self.overlap :]])
        return total[self.hop :], list(total[: self.hop])
