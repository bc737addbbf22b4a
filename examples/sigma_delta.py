"""A second-order sigma-delta modulator turns a slow signal into single bits."""

import numpy as np

import flowgraph as fg

g = fg.Graph("sigma-delta")
first, second = g.state(name="first"), g.state(name="second")
bit = np.where(second >= 0, 1, -1)
first.next = first + g.input("u") - bit
second.next = second + first.next - bit
g.output("bit", bit)

if __name__ == "__main__":
    bits = fg.run(g, {"u": np.full(10_000, 0.3)})["bit"]
    print("for an input of 0.3, the bits", bits[:12], f"have the mean {bits.mean():.4f}")
    fg.draw(g).save("sigma_delta.png")
