"""Replace an FIR filter of 64 states by a recursive one of 8."""

import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import architectures

taps = scipy.signal.minimum_phase(scipy.signal.firwin(129, 0.05))
full = fg.Realization.from_graph(architectures.direct_form(taps))
values = fg.hankel_singular_values(full)
reduced = full.balanced(max_rank=8)

impulse = np.eye(512)[0]
print(full, reduced, sep="\n")
print("largest error in frequency:", np.abs(np.fft.rfft((full - reduced) @ impulse)).max())
print("its bound:", 2 * values[8:].sum())
fg.draw(reduced.to_graph()).save("reduced.png")
