"""Graphs with delay lines of thousands of samples, against closed forms and scipy."""

import numpy as np
import pytest
from scipy import signal
from support import assert_close

import flowgraph as fg
from flowgraph.architectures import direct_form

COMBS = {1687: 0.773, 1601: 0.802, 2053: 0.753, 2251: 0.733}
ALL_PASSES = {347: 0.7, 113: 0.7, 7: 0.7}
OMEGA = np.linspace(0, np.pi, 256)
Z = np.exp(1j * OMEGA)


def graph_of(body):
    g = fg.Graph()
    g.output("y", body(g, g.input("u")))
    return g


def comb(g, u, length, gain):
    line = g.state(length=length)
    line.next = u + gain * line
    return line


def reverb(g, u):
    y = sum(comb(g, u, n, g.parameter(f"g{n}", gain)) for n, gain in COMBS.items())
    for length, gain in ALL_PASSES.items():
        line = comb(g, y, length, gain)
        y = line - gain * line.next
    return y


def test_a_reverb():
    g = graph_of(reverb)
    wanted = sum(1 / (Z**n - gain) for n, gain in COMBS.items())
    for n, gain in ALL_PASSES.items():
        wanted *= (1 - gain * Z**n) / (Z**n - gain)
    assert_close(fg.frequency_response(g, OMEGA).ravel(), wanted)
    assert fg.dc_gain(g).dtype == float
    assert_close(fg.dc_gain(g), [[wanted[0].real]])
    steps = fg.run(g, {"u": np.ones(6000)})["y"]
    assert_close(fg.step_response(g, 6000).ravel(), steps)
    assert_close(fg.impulse_response(g, 6000).ravel(), np.diff(steps, prepend=0))
    assert fg.is_stable(g)


def test_a_response_starts_at_rest():
    g = graph_of(lambda g, u: u + u.delay(48_000, initial=5.0))
    assert_close(fg.step_response(g, 3).ravel(), [1, 1, 1])


def test_a_network_with_two_inputs_and_a_complex_gain(rng):
    lengths, mixing = np.array([149, 2111, 263]), 0.9j * np.linalg.qr(rng.normal(size=(3, 3)))[0]
    g = fg.Graph()
    u, v, lines = g.input("u"), g.input("v"), [g.state(length=n) for n in lengths]
    mixed = mixing @ np.stack(lines)
    lines[0].next, lines[1].next, lines[2].next = mixed[0] + u, mixed[1] + v, mixed[2]
    g.output("y", lines[0])
    g.output("w", lines[2])
    wanted = np.linalg.inv(Z[:, None, None] ** lengths * np.eye(3) - mixing)[:, [0, 2], :2]
    assert_close(fg.frequency_response(g, OMEGA), wanted)
    run = fg.run(g, {"u": np.zeros(2500), "v": np.ones(2500)})
    assert_close(fg.step_response(g, 2500)[:, 1, 1], run["w"])
    assert fg.is_stable(g)


def test_a_narrow_direct_form_keeps_its_digits_behind_a_line():
    narrow, omega = direct_form(*signal.butter(8, 0.02)), np.linspace(0, 0.1, 9)
    found = fg.frequency_response(graph_of(lambda g, u: narrow(u.delay(5000))), omega)
    wanted = fg.frequency_response(narrow, omega).ravel() * np.exp(-5000j * omega)
    np.testing.assert_allclose(found.ravel(), wanted, atol=1e-10)


@pytest.mark.parametrize("order", [1, 3, 6])
@pytest.mark.parametrize("length", [20, 48_000])
def test_the_poles_of_moving_sums_cancel(length, order):
    def sums(g, u):
        for _ in range(order):
            u = comb(g, u - u.delay(length), 1, 1.0).next
        return u

    wanted = np.array([length, (1 - np.exp(-0.1j * length)) / (1 - np.exp(-0.1j))]) ** order
    np.testing.assert_allclose(fg.dc_gain(graph_of(sums)), [[float(length) ** order]], rtol=1e-9)
    np.testing.assert_allclose(fg.frequency_response(graph_of(sums), [0, 0.1]).ravel(), wanted)


def test_a_faint_pole_does_not_pass_for_a_cancelled_one():
    with pytest.raises(fg.DataError, match="pole at 1"):
        fg.dc_gain(graph_of(lambda g, u: u.delay(4800) + 1e-12 * comb(g, u, 1, 1.0)))


def test_an_integrator_in_a_loop_with_dead_time():
    def loop(g, u):
        late = g.state(length=3000)
        late.next = comb(g, 1e-4 * (u - late), 1, 1.0)
        return late

    assert_close(fg.dc_gain(graph_of(loop)), [[1]])


def test_a_comb_without_loss_has_poles_on_the_circle():
    g = graph_of(lambda g, u: comb(g, u, 4800, 1.0))
    with pytest.raises(fg.DataError, match="pole at 1"):
        fg.dc_gain(g)
    with pytest.raises(fg.DataError, match="Leave that frequency out"):
        fg.frequency_response(g, [0.1, 2 * np.pi * 7 / 4800])
    assert not fg.is_stable(g)


@pytest.mark.parametrize(("gain", "verdict"), [(0.07, True), (0.09, False)])
def test_stability_that_depends_on_the_length(gain, verdict):
    def loop(g, u):  # stable below 2 sin(pi / 82), by Levin and May
        x = g.state()
        x.next = x + u - gain * x.delay(20)
        return x

    assert fg.is_stable(graph_of(loop)) == verdict


def test_an_unstable_part_beside_a_line():
    assert not fg.is_stable(graph_of(lambda g, u: comb(g, comb(g, u, 4800, 0.5), 1, 1.01)))


def test_a_long_comb_is_transposed():
    turned = fg.transpose(graph_of(lambda g, u: comb(g, u, 48_000, 0.5)))
    assert_close(fg.frequency_response(turned, OMEGA).ravel(), 1 / (Z**48_000 - 0.5))


@pytest.mark.parametrize(
    "call",
    [
        fg.poles,
        fg.zeros,
        fg.is_reachable,
        fg.Realization.from_graph,
        fg.reverse_arrow,
        lambda g: fg.linearize(g, at={"u": 0}),
    ],
)
def test_what_needs_every_state_is_refused(call):
    with pytest.raises(fg.GraphError, match=r"48,000.*fg\.frequency_response"):
        call(graph_of(lambda g, u: comb(g, u, 48_000, 0.5)))


def test_lines_at_several_rates():
    halve = fg.nodes.Downsample(2)
    assert_close(fg.dc_gain(graph_of(lambda g, u: comb(g, halve(u), 4800, 0.5))), [[2, 0]])
    with pytest.raises(fg.GraphError, match="graph of one rate"):
        fg.dc_gain(graph_of(lambda g, u: halve(comb(g, u, 4800, 0.5))))
