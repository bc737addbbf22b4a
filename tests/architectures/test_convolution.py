"""Fast convolution against the convolution sum."""

import numpy as np
import pytest
import scipy.signal
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures


@pytest.mark.parametrize(
    ("count", "block", "complex_taps", "complex_signal", "channels"),
    [(1, None, 0, 0, ()), (5, None, 1, 0, ()), (7, 3, 0, 1, ()), (3, 4, 0, 0, (2,))],
)
def test_it_is_the_fir_filter(count, block, complex_taps, complex_signal, channels, engine, rng):
    taps = 1e100 * normal(rng, count, complex_taps)
    u = normal(rng, (24, *channels), complex_signal)
    found = fg.run(architectures.fast_convolution(taps, block=block), {"u": u}, engine=engine)
    expected = scipy.signal.lfilter(taps, 1, u, axis=0)
    assert (found.engine, found["y"].dtype) == (engine, expected.dtype)
    assert_close(found["y"], expected)


def test_zeros_behind_the_signal_bring_its_tail(tmp_path):
    graph = fg.load(fg.save(architectures.fast_convolution([1, 2, 3]), tmp_path / "fir.json"))
    found = fg.run(graph, {"u": [4, 5, 6, 0, 0, 0, 0, 0]})["y"]
    assert_close(found[:5], np.convolve([1, 2, 3], [4, 5, 6]))


@pytest.mark.parametrize("taps", [[], [np.nan], [[1, 2]]])
def test_bad_taps_are_refused(taps):
    with pytest.raises(fg.DataError, match="taps"):
        architectures.fast_convolution(taps)
