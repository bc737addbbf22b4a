"""Van der Pol's oscillator, which turns stiff as its parameter grows."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

g = fg.Graph("Van der Pol")
x, v = g.integrator(2.0, name="x"), g.integrator(0.0, name="v")
x.derivative, v.derivative = v, g.parameter("mu", 1.0) * (1 - x**2) * v - x
g.output("y", x)

figure, rows = plt.subplots(2, figsize=(8, 5), layout="constrained")
for axes, mu, end in zip(rows, (1, 1000), (15, 3500), strict=True):
    result = fg.integrate(g, np.linspace(0, end, 1001), parameters={"mu": mu}, rtol=1e-7)
    print(f"mu = {mu}: {result.reason}")
    axes.plot(result.times, result["y"])
    axes.set(ylabel=f"x, for μ = {mu}")
rows[1].set_xlabel("time")
figure.savefig("van_der_pol.png")
