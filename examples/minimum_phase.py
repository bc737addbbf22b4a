"""Split a linear-phase low-pass into a minimum-phase filter and an all-pass lattice of rotors."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import architectures

taps = scipy.signal.remez(21, [0, 0.15, 0.25, 0.5], [1, 0])
linear_phase = architectures.direct_form(taps)
all_pass, minimum_phase = fg.inner_outer(linear_phase)

shortest = fg.impulse_response(minimum_phase, len(taps)).ravel()
restored = fg.run(architectures.lattice(all_pass), {"u": shortest})["y"]
print("zeros that were mirrored:", len(all_pass.A))
print("the peak moves from sample", taps.argmax(), "to sample", shortest.argmax())
print("error of the taps after the lattice:", np.abs(restored - taps).max())

figure, (before, after, responses) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
fg.plot_poles_zeros(linear_phase, ax=before)
fg.plot_poles_zeros(minimum_phase, ax=after)
before.set_title("linear phase")
after.set_title("minimum phase")
responses.plot(taps, "o-", label="linear phase")
responses.plot(shortest, "o-", label="minimum phase")
responses.set(xlabel="sample", title="impulse responses")
responses.legend()
figure.savefig("minimum_phase.png")
