"""A PI controller fills a tank through a valve that saturates. Its integrator winds up, unless limited."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg


def tank(limits):
    g = fg.Graph("tank")
    level = g.integrator(0.0, name="level", limits=(0, 2))  # it runs dry, and it overflows
    integral = g.integrator(0.0, name="integral", limits=limits)
    error = g.input("setpoint") - level
    valve = np.clip(4 * error + integral, 0, 1).named("valve")
    integral.derivative = 1.5 * error
    level.derivative = 0.2 * valve - 0.1 * np.sqrt(level)
    g.output("y", level)
    return g


times = np.linspace(0, 100, 501)
setpoint = np.where(times < 60, 1.5, 0.5)
figure, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
above.plot(times, setpoint, "k--", label="setpoint")
for name, limits in (("free integrator", None), ("limited integrator", (0, 1))):
    result = fg.integrate(tank(limits), times, {"setpoint": setpoint}, probe=["valve"], rtol=1e-7)
    print(f"{name}: the level peaks at {result['y'].max():.3f}")
    above.plot(times, result["y"], label=name)
    below.plot(times, result["valve"])
above.set(ylabel="level (m)")
below.set(xlabel="time (s)", ylabel="valve")
figure.legend(loc="outside upper center", ncols=3)
figure.savefig("tank.png")
fg.draw(tank((0, 1))).save("tank_diagram.png")
