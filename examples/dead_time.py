"""A plant with a long dead time, under PI control alone and with a Smith predictor."""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import nodes

DT, DEAD_TIME, LAG = 0.05, 3.0, scipy.signal.lti([1], [2, 1])

g = fg.Graph("Smith predictor")
plant, model = g.add(LAG, name="plant"), g.add(LAG, name="model")
# What the model says is still on its way through the pipe.
pending = model.y - nodes.TransportDelay(DEAD_TIME)(model.y)
error = g.input("setpoint") - (plant.y + g.parameter("predict", 1.0) * pending)
integral = g.integrator(name="integral")
integral.derivative = error
u = g.parameter("gain", 2.0) * (error + integral / 2)
g.connect(nodes.TransportDelay(DEAD_TIME)(u), plant.u)
g.connect(u, model.u)
g.output("y", plant.y)
fg.draw(g, depth=0).save("dead_time_diagram.png")

sampled, times = fg.discretize(g, DT, method="rk4"), np.arange(0, 40, DT)
figure, axes = plt.subplots(figsize=(8, 4), layout="constrained")
for name, predict, gain in (("gentle PI", 0, 0.3), ("brisk PI", 0, 0.7), ("Smith predictor", 1, 2)):
    values = {"predict": predict, "gain": gain}
    y = fg.run(sampled, {"setpoint": np.ones(len(times))}, parameters=values)["y"]
    print(f"{name}: within 5% after {times[abs(y - 1) > 0.05][-1]:.1f} s")
    axes.plot(times, y, label=name)
axes.set(xlabel="time (s)", ylabel="output")
axes.legend()
figure.savefig("dead_time.png")
