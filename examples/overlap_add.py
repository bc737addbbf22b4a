"""A long FIR filter by the FFT: cut the signal into frames, filter each, and add their tails."""

import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import nodes

FRAME, SIZE = 64, 128
TAPS = scipy.signal.firwin(SIZE - FRAME + 1, 0.2)

g = fg.Graph("overlap-add")
frame = nodes.Buffer(FRAME)(g.input("u"))
spectrum = np.fft.rfft(frame, SIZE) * np.fft.rfft(TAPS, SIZE)
g.output("y", nodes.Unbuffer(SIZE, overlap=SIZE - FRAME)(np.fft.irfft(spectrum)))

if __name__ == "__main__":
    u = np.random.default_rng(0).standard_normal(1000 * FRAME)
    result = fg.run(g, {"u": u})
    print(result)
    print("it equals lfilter:", np.allclose(result["y"], scipy.signal.lfilter(TAPS, 1, u)))
    fg.draw(g).save("overlap_add.png")
