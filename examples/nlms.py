"""The normalized LMS filter learns an echo path from what goes in and what comes out."""

import numpy as np

import flowgraph as fg

TAPS = 8

g = fg.Graph("NLMS")
u, d, mu = g.input("u"), g.input("d"), g.parameter("mu", 0.5)
past = g.state(np.zeros(TAPS - 1), name="past")
w = g.state(np.zeros(TAPS), name="w")
x = np.hstack([u, past]).named("x")
e = d - w @ x
past.next = x[:-1]
w.next = w + mu * e / (1e-6 + x @ x) * x
g.output("e", e)

if __name__ == "__main__":
    noise = np.random.default_rng(0).standard_normal(500)
    echo = np.convolve(noise, [0, 0.8, 0, -0.3])[:500]
    result = fg.run(g, {"u": noise, "d": echo}, probe=["w"])
    print("the weights that it learnt:", result["w"][-1].round(3) + 0)
    fg.draw(g).save("nlms.png")
