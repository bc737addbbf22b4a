"""From 32 kHz to 48 kHz: up by three, through a low-pass filter, and down by two."""

import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import architectures, nodes

TAPS = 3 * scipy.signal.firwin(25, 1 / 3)

g = fg.Graph("resampler")
fast = nodes.Upsample(3)(g.input("u"))
smooth = architectures.direct_form(TAPS)(fast, name="low-pass")
g.output("y", nodes.Downsample(2)(smooth))

if __name__ == "__main__":
    y = fg.run(g, {"u": np.sin(2 * np.pi * 1000 * np.arange(32_000) / 32_000)})["y"]
    print(f"{len(y):,} samples, with a tone of {np.argmax(abs(np.fft.rfft(y)))} Hz")
    fg.draw(g, depth=0).save("resampler.png")
