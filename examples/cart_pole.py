"""An inverted pendulum on a cart: linearized, given a sampled LQ controller, and put to the test."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

CART, BOB, LENGTH, GRAVITY, DT = 1.0, 0.2, 0.5, 9.81, 0.02


@fg.node
def motion(x, force):
    _, speed, angle, spin = x  # the angle is zero when the pole is upright
    sin, cos = np.sin(angle), np.cos(angle)
    push = (force + BOB * sin * (LENGTH * spin**2 - GRAVITY * cos)) / (CART + BOB * sin**2)
    return np.stack([speed, push, spin, (GRAVITY * sin - push * cos) / LENGTH])


cart = fg.Graph("cart and pole")
x = cart.integrator([0, 0, 0.4, 0], name="x")
x.derivative = motion(x, cart.input("force"))
cart.output("y", x)

upright = fg.linearize(cart, at={"force": 0.0}, states={"x": np.zeros(4)})
print("poles without control:", np.sort(fg.poles(upright).real).round(2))
sampled = fg.discretize(upright, DT)
control = fg.lq_control(sampled.A, sampled.B, np.diag([10, 1, 10, 1]), 0.1)

g = fg.Graph("balance")
plant = g.add(fg.discretize(cart, DT, method="rk4", substeps=2), name="plant")
most = g.parameter("most", 20.0)
g.connect(np.clip(control.graph(plant.y)[0], -most, most).named("u"), plant.force)
g.output("y", plant.y)
fg.draw(g, depth=0).save("cart_pole_diagram.png")

times = np.arange(0, 5, DT)
figure, rows = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
for limit in (20, 8):
    result = fg.run(g, steps=len(times), parameters={"most": limit}, probe=["u"])
    position, _, angle, _ = result["y"].T
    print(f"with at most {limit} N, the cart travels {abs(position).max():.2f} m")
    for axes, signal in zip(rows, (angle, position, result["u"]), strict=True):
        axes.plot(times, signal, label=f"at most {limit} N")
for axes, label in zip(rows, ("angle (rad)", "position (m)", "force (N)"), strict=True):
    axes.set_ylabel(label)
rows[0].legend()
rows[2].set_xlabel("time (s)")
figure.savefig("cart_pole.png")
