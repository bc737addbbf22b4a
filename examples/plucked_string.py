"""Karplus and Strong's plucked string: a delay line full of noise, in a loop that smooths it."""

import numpy as np

import flowgraph as fg

LENGTH = 100
PLUCK = np.random.default_rng(0).uniform(-1, 1, LENGTH)

g = fg.Graph("plucked string")
string = g.state(fg.Stages(PLUCK), length=LENGTH, name="string")
string.next = g.parameter("decay", 0.996) * (string + string.delay()) / 2
g.output("y", string)

if __name__ == "__main__":
    sound = fg.run(g, steps=44_100)["y"]
    spectrum = abs(np.fft.rfft(sound))
    print(f"at 44,100 samples a second, the string sounds at {np.argmax(spectrum[20:600]) + 20} Hz")
    fg.draw(g).save("plucked_string.png")
