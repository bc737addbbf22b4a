"""Find the speed of a swinging mass from noisy positions, with a short and a long window."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

mass = fg.ContinuousSystem(A=[[0, 1], [-1, -0.1]], B=[0, 1], C=[1, 0])
times = np.arange(200) * 0.1
sampled = fg.discretize(mass, 0.1)

force = np.full(len(times), 0.5)
plant = fg.architectures.state_space(sampled.A, sampled.B, np.eye(2), [[0], [0]], x0=[2, -1])
position, speed = fg.run(plant, {"u": force})["y"].T
measured = position + 0.05 * np.random.default_rng(0).standard_normal(len(times))
print("first state:", fg.initial_state(mass, measured, u=force, times=times).round(2))

figure, axes = plt.subplots(layout="constrained")
for window in (4, 30):
    found = fg.run(fg.sliding_observer(sampled, window), {"y": measured, "u": force})["x"][:, 1]
    full = slice(window - 1, None)
    print(f"window of {window}: the speed is off by {np.std((found - speed)[full]):.3f}")
    axes.plot(times[full], found[full], label=f"window of {window}")
axes.plot(times, speed, "k--", label="true")
axes.set(xlabel="time", ylabel="speed")
axes.legend()
figure.savefig("observers.png")
