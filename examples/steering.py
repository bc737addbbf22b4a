"""Bring a damped mass on a spring to rest in four ways, and compare the force that each takes."""

import matplotlib.pyplot as plt
import numpy as np

import flowgraph as fg

mass = fg.ContinuousSystem(A=[[0, 1], [-1, -0.1]], B=[0, 1])
dt, steps, x0 = 0.25, 40, np.array([1.0, 0.0])
sampled = fg.discretize(mass, dt)
A, B = sampled.A, sampled.B


def closed_loop(gain):
    g = fg.Graph("closed loop")
    x = g.state(x0, name="x")
    u = -gain @ x
    x.next = A @ x + B @ u
    g.output("x", x)
    g.output("u", u)
    return fg.run(g, steps=steps)


law = fg.lq_control(A, B, Q=1, R=1)
courses = {
    "a double pole at 0.6": closed_loop(fg.place_poles(A, B, [0.6, 0.6])),
    "the LQ law": closed_loop(law.gains),
    "a force of at most 0.5": closed_loop(fg.energy_limited_control(A, B, energy=0.5**2)),
}
gentlest = fg.least_energy_input(sampled, [0, 0], steps, x0=x0)
plant = fg.architectures.state_space(A, B, np.eye(2), np.zeros((2, 1)), x0=x0)
courses["the least energy"] = {"x": fg.run(plant, {"u": gentlest})["y"], "u": gentlest}

times = dt * np.arange(steps)
figure, (positions, forces) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for name, course in courses.items():
    positions.plot(times, course["x"][:, 0], label=name)
    forces.step(times, course["u"][:, 0], where="post")
positions.set(xlabel="time", ylabel="position")
forces.set(xlabel="time", ylabel="force")
positions.legend()

if __name__ == "__main__":
    for name, course in courses.items():
        print(f"{name}: energy {dt * np.sum(course['u'] ** 2):.3f}")
    fine = np.linspace(0, dt * steps, 401)
    force = fg.least_energy_input(mass, [0, 0], x0=x0, times=fine)[:, 0]
    print(f"the least energy in continuous time: {np.trapezoid(force**2, fine):.3f}")
    print("the first costate of the LQ law:", law.trajectory(x0, steps).costate[0].round(3))
    figure.savefig("steering.png")
