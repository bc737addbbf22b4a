"""An automatic gain control, whose envelope rises quickly and falls slowly."""

import numpy as np

import flowgraph as fg

g = fg.Graph("AGC")
u = g.input("u")
envelope = g.state(1.0, name="envelope")
size = abs(u)
speed = np.where(size > envelope, 0.5, 0.01)
envelope.next = envelope + speed * (size - envelope)
g.output("y", u / np.maximum(envelope.next, 1e-3))

if __name__ == "__main__":
    loudness = np.repeat([0.1, 5.0, 0.5], 1000)
    y = fg.run(g, {"u": loudness * np.sin(0.3 * np.arange(3000))})["y"]
    print("peaks in: 0.1, 5 and 0.5; out:", abs(y.reshape(3, -1)[:, 800:]).max(axis=1).round(2))
    fg.draw(g).save("agc.png")
