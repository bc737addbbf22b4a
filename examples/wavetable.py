"""A wavetable oscillator: a phase that a frequency drives, and a table with one period of a wave."""

import numpy as np

import flowgraph as fg
from flowgraph import nodes

FS, SIZE = 8000, 64
ANGLES = 2 * np.pi * np.arange(SIZE) / SIZE
TABLE = np.sin(ANGLES) + np.sin(3 * ANGLES) / 3

g = fg.Graph("wavetable")
phase = g.state(name="phase")
phase.next = (phase + g.input("frequency") / FS) % 1
g.output("y", nodes.Lookup(TABLE, wrap=True)(SIZE * phase))

if __name__ == "__main__":
    spectrum = abs(np.fft.rfft(fg.run(g, {"frequency": np.full(FS, 440)})["y"]))
    print("the two strongest frequencies, in Hz:", np.argsort(-spectrum)[:2])
    fg.draw(g).save("wavetable.png")
