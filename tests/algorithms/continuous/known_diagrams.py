"""Diagrams in continuous time whose solutions are known."""

import numpy as np

import flowgraph as fg

GRAVITY = 9.81


def pendulum(start=1.0):
    g = fg.Graph("pendulum")
    angle, speed = g.integrator(start, name="angle"), g.integrator(0.0, name="speed")
    pull = (-GRAVITY * np.sin(angle)).named("pull")
    angle.derivative = speed
    speed.derivative = pull - g.parameter("friction", 0.0) * speed + g.input("torque")
    g.output("y", angle)
    return g


def energy(result):
    return result["speed"] ** 2 / 2 + GRAVITY * (1 - np.cos(result["y"]))


def ball(bounce=0.8, floor=0.0, drop=1.0):
    g = fg.Graph("ball")
    height = g.integrator(floor + np.asarray(drop), name="height")
    speed = g.integrator(np.zeros(np.shape(drop)), name="speed")
    height.derivative, speed.derivative = speed, -GRAVITY
    speed.reset(when=height <= floor, to=-g.parameter("bounce", bounce) * speed)
    g.output("y", height)
    return g


def impacts(count, bounce=0.8, drop=1.0):
    """The first fall, and then flights that shorten by the same ratio."""
    fall = np.sqrt(2 * drop / GRAVITY)
    return fall * (1 + 2 * bounce * (1 - bounce ** np.arange(count)) / (1 - bounce))


def single(derivative, initial=0.0, **options):
    """One integrator ``x`` with the input ``u``, and with itself as the output ``y``."""
    g = fg.Graph("single")
    x = g.integrator(initial, name="x", **options)
    x.derivative = derivative(x, g.input("u"))
    g.output("y", x)
    return g
