"""Track an echo path that changes halfway, with a triangle of rotors."""

import numpy as np

import flowgraph as fg
from flowgraph import architectures

rng = np.random.default_rng(0)
x = np.lib.stride_tricks.sliding_window_view(rng.standard_normal(2002), 3)
paths = np.repeat([[0.8, -0.3, 0.1], [0.2, 0.5, -0.4]], 1000, axis=0)
d = np.sum(x * paths, axis=1) + 0.01 * rng.standard_normal(2000)

for array in (architectures.rls, architectures.inverse_rls):
    weights = fg.run(array(3, forgetting=0.98), {"x": x, "d": d})["weights"]
    print(array.__name__, weights[999].round(2), weights[-1].round(2))
fg.draw(architectures.gentleman_kung(3, extra=1)).save("gentleman_kung.png")
