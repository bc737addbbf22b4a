"""A band-pass biquad, with the radius and the angle of its poles as parameters. It needs sympy."""

import numpy as np

import flowgraph as fg

g = fg.Graph("biquad")
u = g.input("u")
r, angle = g.parameter("r", 0.9), g.parameter("angle", 0.4)
w1 = g.state(name="w1")
w2 = w1.delay()
w = (u + 2 * r * np.cos(angle) * w1 - r**2 * w2).named("w")
w1.next = w
g.output("y", 0.1 * (w - w2))

if __name__ == "__main__":
    print("H(z) =", fg.transfer_function(g))
    tone = np.sin(0.4 * np.arange(2000))
    for value in (0.2, 0.4, 0.8):
        y = fg.run(g, {"u": tone}, parameters={"angle": value})["y"]
        print(
            f"tuned to {value} rad a sample, a tone of 0.4 comes out at {abs(y[1000:]).max():.2f}"
        )
    fg.draw(g).save("biquad.png")
