"""Pisarenko's frequencies: the filter that leaves least of a signal has its zeros on the tones.

Windows of the signal fold into a triangle. Its last right singular vector is that filter, and its
last singular value measures the noise.
"""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg
from flowgraph import architectures, nodes

TONES, NOISE, COUNT = np.array([0.11, 0.23]), 0.1, 4000
TAPS = 2 * len(TONES) + 1

g = fg.Graph("Pisarenko")
window = nodes.Buffer(TAPS, overlap=TAPS - 1)(g.input("u"))
R = architectures.gentleman_kung(TAPS)(window)
svd = architectures.jacobi_svd(TAPS)(nodes.Downsample(COUNT, phase=COUNT - 1)(R))
g.output("levels", svd.values / np.sqrt(COUNT))
g.output("filter", svd.v[:, -1])

if __name__ == "__main__":
    tones = np.sin(2 * np.pi * np.outer(np.arange(COUNT), TONES)).sum(1)
    result = fg.run(g, {"u": tones + NOISE * np.random.default_rng(0).standard_normal(COUNT)})
    angles = np.angle(np.roots(result["filter"][0]))
    print("frequencies:", np.sort(angles[angles > 0] / (2 * np.pi)).round(4), "for", TONES)
    print("noise:", result["levels"][0, -1].round(3), "for", NOISE)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    left.bar(range(1, TAPS + 1), result["levels"][0])
    left.set(title="Two for each tone, and the noise", xlabel="singular value", ylabel="level")
    fg.plot_poles_zeros(architectures.direct_form(result["filter"][0]), ax=right)
    figure.savefig("pisarenko.png")
