"""A ball whose speed is reset at each impact, until it is slow enough to stay on the floor."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

GRAVITY, BOUNCE = 9.81, 0.8

g = fg.Graph("bouncing ball")
height, speed = g.integrator(1.0, name="height"), g.integrator(0.0, name="speed")
flying = g.integrator(1.0, name="flying")  # a mode: it changes only by its reset
height.derivative, speed.derivative, flying.derivative = speed, -GRAVITY * flying, 0
lands, is_fast = height <= 0, speed < -0.05
speed.reset(when=lands, to=np.where(is_fast, -BOUNCE * speed, 0), name="impact")
flying.reset(when=lands, to=is_fast)
g.output("y", height)

result = fg.integrate(g, np.linspace(0, 4.5, 901))
impacts = result.events["impact"]
flights = 2 * BOUNCE ** np.arange(len(impacts))
exact = np.sqrt(2 / GRAVITY) * (np.cumsum(flights) - 1)
print(f"{len(impacts)} impacts, within {abs(impacts - exact).max():.0e} s of their closed form")

figure, axes = plt.subplots(figsize=(8, 3.5), layout="constrained")
axes.plot(result.times, result["y"])
axes.plot(impacts, 0 * impacts, "k.")
axes.set(xlabel="time (s)", ylabel="height (m)")
figure.savefig("bouncing_ball.png")
