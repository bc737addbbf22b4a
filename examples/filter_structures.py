"""One filter in three structures, each with its own state, and the FFT as a graph."""

import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import architectures

b, a = scipy.signal.butter(2, 0.2)
direct = architectures.direct_form(b, a)
structures = {
    "direct": direct,
    "transposed": fg.transpose(direct),
    "lattice": architectures.lattice(b, a),
}
for name, graph in structures.items():
    system = fg.Realization.from_graph(graph)
    print(name, "A =", system.A.round(3).tolist(), "h =", (system @ np.eye(4)[0]).round(4))
    fg.draw(graph).save(f"{name}.png")
fg.draw(architectures.fft(4)).save("fft.png")
