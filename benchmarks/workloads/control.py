"""Feedback loops round nonlinear plants."""

import numpy as np

import flowgraph as fg

KP, KI, KD, CORNER = 30.0, 20.0, 6.0, 50.0
SETPOINT, MOST_TORQUE, DT, STEPS = 2.0, 15.0, 2.0**-9, 10_000


def acceleration(angle, speed, command):
    """A pendulum with friction, whose motor saturates."""
    return MOST_TORQUE * np.tanh(command / MOST_TORQUE) - 9.81 * np.sin(angle) - 0.3 * speed


def pid_loop():
    """Both sides take the same steps of the classical Runge-Kutta method."""
    from pathsim import Connection, Simulation
    from pathsim.blocks import ODE, PID, Adder, Constant, Scope
    from pathsim.solvers import RK4

    g = fg.Graph("loop")
    angle, speed, integral, smoothed = (g.integrator(0.0) for _ in range(4))
    error = SETPOINT - angle
    integral.derivative, smoothed.derivative = error, CORNER * (error - smoothed)
    command = KP * error + KI * integral + KD * smoothed.derivative
    angle.derivative, speed.derivative = speed, acceleration(angle, speed, command)
    g.output("angle", angle)
    sampled = fg.discretize(g, DT, method="rk4")

    setpoint, difference, pid, scope = (
        Constant(SETPOINT),
        Adder("+-"),
        PID(KP, KI, KD, CORNER),
        Scope(),
    )
    plant = ODE(lambda x, u, t: np.array([x[1], acceleration(*x, u[0])]), np.zeros(2))
    connections = [
        Connection(setpoint, difference[0]),
        Connection(plant[0], difference[1], scope),
        Connection(difference, pid),
        Connection(pid, plant),
    ]
    blocks = [setpoint, difference, pid, plant, scope]
    simulation = Simulation(blocks, connections, dt=DT, Solver=RK4, log=False)

    def peer():
        simulation.run(STEPS * DT, reset=True, adaptive=False)
        return scope.read()[1][0, :STEPS]

    return lambda: fg.run(sampled, steps=STEPS)["angle"], peer, STEPS


ROWS = {
    "PID round a pendulum, Runge-Kutta / PathSim": pid_loop,
}
