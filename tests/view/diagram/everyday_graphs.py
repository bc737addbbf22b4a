"""Graphs as users write them: as their equations, and with no places."""

import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import nodes


def smoother(g):
    y = g.state()
    y.next = fresh = 0.1 * g.input("u") + 0.9 * y
    g.output("y", fresh)


def biquad(g):
    z1 = g.state()
    z2 = z1.delay()
    z1.next = w = (g.input("u") - 1.1 * z1 - 0.4 * z2).named("w")
    g.output("y", 0.2 * w + 0.5 * z1 + 0.3 * z2)


def biquad_form_one(g):
    u, y1 = g.input("u"), g.state()
    u1 = u.delay()
    y1.next = y = 0.2 * u + 0.5 * u1 + 0.3 * u1.delay() - 1.1 * y1 - 0.4 * y1.delay()
    g.output("y", y)


def biquad_transposed(g):
    u, s1, s2 = g.input("u"), g.state(name="s1"), g.state(name="s2")
    y = 0.2 * u + s1
    s1.next, s2.next = 0.5 * u - 1.1 * y + s2, 0.3 * u - 0.4 * y
    g.output("y", y)


def fir(g, taps=5):
    x = g.input("u")
    y = 0.1 * x
    for k in range(1, taps):
        x = x.delay()
        y = y + (k + 1) / 10 * x
    g.output("y", y)


def resonator(g):
    u, r, x = g.input("u"), g.parameter("r", 0.95), g.state(name="x")
    x.next = w = (u + 1.8 * r * x - r**2 * x.delay()).named("w")
    g.output("y", np.tanh(w))


def state_space(g):
    u, x = g.input("u"), g.state(np.zeros(3), name="x")
    A, B, C = (nodes.Gain(np.ones(shape)) for shape in ((3, 3), (3, 1), (1, 3)))
    x.next = A(x, name="A") + B(u, name="B")
    g.output("y", C(x, name="C") + 0.5 * u)


def nlms(g):
    x, d, w = g.input("x"), g.input("d"), g.state(np.zeros(8), name="w")
    y = w @ x
    e = (d - y).named("e")
    w.next = w + g.parameter("mu", 0.5) * e * x / (1e-6 + x @ x)
    g.output("y", y)
    g.output("e", e)


def agc(g):
    gain = g.state(1.0, name="gain")
    y = gain * g.input("u")
    gain.next = gain + 0.01 * (1 - abs(y))
    g.output("y", y)


def costas(g):
    phase, frequency = g.state(name="phase"), g.state(name="frequency")
    z = g.input("u") * np.exp(-1j * phase)
    error = (z.real * z.imag).named("error")
    frequency.next = frequency + g.parameter("beta", 0.002) * error
    phase.next = phase + frequency + g.parameter("alpha", 0.1) * error
    g.output("y", z)


def sigma_delta(g):
    first, second = g.state(), g.state()
    y = np.sign(second)
    first.next = sum1 = first + g.input("u") - y
    second.next = second + sum1 - y
    g.output("y", y)


def plucked_string(g):
    line = g.state(length=100)
    line.next = y = g.input("pluck") + 0.498 * (line + line.delay())
    g.output("y", y)


def wavetable(g):
    phase = g.state(name="phase")
    phase.next = (phase + g.input("f") / 48000) % 1
    grid = np.linspace(0, 1, 64)
    g.output("y", np.interp(phase, grid, np.sin(2 * np.pi * grid)))


def resampler(g):
    lowpass = fg.architectures.direct_form(scipy.signal.firwin(3, 0.3))
    g.output("y", nodes.Downsample(2)(3 * lowpass(nodes.Upsample(3)(g.input("u")))))


def overlap_add(g):
    block = nodes.FromColumns(32)(g.input("u"))
    spectrum = np.fft.rfft(block, 64) * np.fft.rfft(np.hanning(33), 64)
    full = np.fft.irfft(spectrum)
    g.output("y", full[:32] + full[32:].delay(initial=np.zeros(32)))


def _plant():
    g = fg.Graph("plant")
    x = g.state(name="x")
    x.next = 0.9 * x + 0.1 * g.input("u")
    g.output("y", x)
    return g


def pid(g):
    plant, integral = g.add(_plant()), g.state(name="I")
    e = (g.input("r") - plant.y).named("e")
    kp, ki, kd = (g.parameter(name, 0.5) for name in ("Kp", "Ki", "Kd"))
    v = kp * e + integral + kd * (e - e.delay())
    u = np.clip(v, -1, 1).named("u")
    integral.next = integral + ki * e + 0.2 * (u - v)
    g.connect(u, plant.u)
    g.output("y", plant.y)


def gated_kalman(g):
    A, C = g.parameter("A", np.eye(2) + np.eye(2, k=1)), g.parameter("C", [[1.0, 0.0]])
    M, x = g.state(np.eye(2), name="M"), g.state(np.zeros(2), name="x")
    post = nodes.RQ()(np.block([[A @ M, 0.1 * np.eye(2), 0], [C @ M, 0, 0.5]]))
    blocks = nodes.Unblock([[0, "M", "Bo"], [0, 0, "Do"]], rows=[2, 1], columns=[-1, 2, 1])
    M.next, Bo, Do = blocks(post)
    e = np.linalg.solve(Do, g.input("y") - C @ x).named("e")
    x.next = A @ x + Bo @ np.where(abs(e) < 3, e, 0)
    g.output("predicted", x)


def pendulum(g):
    angle, speed = (
        g.add(nodes.Integrator(1.0), name="angle"),
        g.add(nodes.Integrator(), name="speed"),
    )
    g.connect(speed.out, angle.inp)
    g.connect(g.input("torque") - 9.81 * np.sin(angle.out) - 0.1 * speed.out, speed.inp)
    g.output("y", angle.out)


def lattice(g):
    f = b = g.input("u")
    for k in (0.5, -0.3, 0.2):
        late = b.delay()
        f, b = f + k * late, k * f + late
    g.output("f", f)
    g.output("b", b)


def mixer(g):
    u, phase = g.input("u"), g.state(name="phase")
    phase.next = phase + g.parameter("w", 0.1)
    for name, wave in (("i", np.cos), ("q", np.sin)):
        g.output(name, nodes.Downsample(4)(u * wave(phase)))


def givens(g):
    rows = list(nodes.Unstack(4)(nodes.ToColumns(3)(g.input("matrix"))))
    for column, trace in enumerate(("v r r", "- v r", "- - v")):
        for row in range(3, column, -1):
            rows[row], rows[row - 1] = nodes.Rotor(trace)(rows[row], rows[row - 1])
    g.output("R", nodes.FromColumns(3)(nodes.Stack(4)(*rows)))


def triangle(g, placed=False):
    falling = [g.input(f"x{j}") for j in range(3)]
    for i in range(3):
        angle = None
        for j in range(i, 3):
            cell = g.add(nodes.Rotor("v" if i == j else "r", angle="edge"), falling[j])
            g.connect(cell.a_out, cell.a, initial=[0.0])
            if angle is not None:
                g.connect(angle, cell.angle)
            falling[j], angle = cell.b_out, cell.angle_out
            g.output(f"r{i}{j}", cell.a_out)
            if placed:
                g.place(cell, j, i)


def placed_triangle(g):
    triangle(g, placed=True)


def long_fir(g):
    fir(g, taps=256)


WRITERS = [
    *(smoother, biquad, biquad_form_one, biquad_transposed, fir, resonator, state_space, nlms, agc),
    *(costas, sigma_delta, plucked_string, wavetable, resampler, overlap_add, pid, gated_kalman),
    *(pendulum, lattice, mixer, givens, triangle, placed_triangle, long_fir),
]


def written(writer, *arguments):
    graph = fg.Graph(writer.__name__)
    writer(graph, *arguments)
    return graph
