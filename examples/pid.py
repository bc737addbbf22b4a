"""A PID controller with anti-windup, round a plant that is given as a transfer function."""

import numpy as np
import scipy.signal

import flowgraph as fg

DT = 0.05
PLANT = fg.discretize(scipy.signal.lti([1], [2, 3, 1]), DT)

g = fg.Graph("PID")
kp, ki, kd = g.parameter("kp", 6.0), g.parameter("ki", 3.0), g.parameter("kd", 1.0)
plant = g.add(PLANT, name="plant")
integral = g.state(name="integral")
error = g.input("setpoint") - plant.y
wanted = kp * error + integral - kd / DT * (plant.y - plant.y.delay())
u = np.clip(wanted, -1.5, 1.5).named("u")
integral.next = integral + DT * (ki * error + g.parameter("back", 2.0) * (u - wanted))
g.connect(u, plant.u)
g.output("y", plant.y)

if __name__ == "__main__":
    steps = np.ones((2, 400))
    y = fg.run(g, {"setpoint": steps}, parameters={"back": [0, 2]}, batch=True)["y"]
    print("overshoot without anti-windup and with it:", (y.max(axis=1) - 1).round(3))
    fg.draw(g, depth=0).save("pid.png")
