"""The examples that are written as equations, against scipy or a plain loop, after a reload too."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.signal
from support import ROOT, assert_close

import flowgraph as fg


@pytest.fixture
def example(engine, tmp_path):
    """Load an example. Its `run` gives the outputs of its graph, which a saved copy must match."""

    def load(name):
        names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
        copy = fg.load(fg.save(names["g"], tmp_path / "graph.json"))

        def run(steps=None, **inputs):
            result, again = (
                fg.run(g, inputs, engine=engine, steps=steps) for g in (names["g"], copy)
            )
            assert result.engine == again.engine == engine
            for output in result:
                np.testing.assert_array_equal(again[output], result[output])
            return result

        return SimpleNamespace(**names, run=run)

    return load


@pytest.fixture
def u(rng):
    return rng.standard_normal(256)


def test_biquad(example, u):
    expected = scipy.signal.lfilter([0.1, 0, -0.1], [1, -1.8 * np.cos(0.4), 0.81], u)
    assert_close(example("biquad").run(u=u)["y"], expected)


def test_nlms(example, u, rng):
    d, w, errors = rng.standard_normal(len(u)), np.zeros(8), []
    for k in range(len(u)):
        x = np.pad(u, (7, 0))[k : k + 8][::-1]
        errors.append(d[k] - w @ x)
        w = w + 0.5 * errors[-1] * x / (1e-6 + x @ x)
    assert_close(example("nlms").run(u=u, d=d)["e"], errors)


def test_agc(example, u):
    envelope, expected = 1.0, []
    for sample in u:
        envelope += (0.5 if abs(sample) > envelope else 0.01) * (abs(sample) - envelope)
        expected.append(sample / max(envelope, 1e-3))
    assert_close(example("agc").run(u=u)["y"], expected)


def test_costas_loop(example, u):
    received = np.sign(u) * np.exp(1j * (0.02 * np.arange(len(u)) + 0.5))
    phase, frequency, expected = 0.0, 0.0, []
    for sample in received:
        mixed = sample * np.exp(-1j * phase)
        expected.append(mixed.real)
        error = mixed.real * mixed.imag
        phase, frequency = phase + frequency + 0.1 * error, frequency + 0.002 * error
    assert_close(example("costas_loop").run(u=received)["symbols"], expected)


def test_sigma_delta(example, u):
    first, second, bits = 0.0, 0.0, []
    for sample in 0.2 * u:
        bits.append(1 if second >= 0 else -1)
        first += sample - bits[-1]
        second += first - bits[-1]
    np.testing.assert_array_equal(example("sigma_delta").run(u=0.2 * u)["bit"], bits)


def test_plucked_string(example):
    string = example("plucked_string")
    feedback = np.r_[1, np.zeros(string.LENGTH - 1), -0.498, -0.498]
    expected = scipy.signal.lfilter([1], feedback, np.pad(string.PLUCK, (0, 400)))
    assert_close(string.run(steps=500)["y"], expected)


def test_wavetable(example, u):
    synth, frequency = example("wavetable"), 440 + 50 * u
    position = synth.SIZE * (np.cumsum(frequency) - frequency) / synth.FS
    expected = np.interp(position, range(synth.SIZE), synth.TABLE, period=synth.SIZE)
    assert_close(synth.run(frequency=frequency)["y"], expected)


@pytest.mark.slow
def test_resampler(example, u):
    resampler = example("resampler")
    assert_close(resampler.run(u=u)["y"], scipy.signal.upfirdn(resampler.TAPS, u, 3, 2)[:384])


def test_overlap_add(example, u):
    convolution = example("overlap_add")
    assert_close(convolution.run(u=u)["y"], np.convolve(u, convolution.TAPS)[: len(u)])


def test_pid(example):
    pid, setpoint = example("pid"), np.repeat([1.0, -0.5], 100)
    A, B, C, _, _ = scipy.signal.cont2discrete(scipy.signal.tf2ss([1], [2, 3, 1]), pid.DT)
    x, integral, outputs = np.zeros(2), 0.0, [0.0]
    for r in setpoint:
        outputs.append((C @ x)[0])
        error = r - outputs[-1]
        wanted = 6 * error + integral - (outputs[-1] - outputs[-2]) / pid.DT
        applied = min(max(wanted, -1.5), 1.5)
        integral += pid.DT * (3 * error + 2 * (applied - wanted))
        x = A @ x + B[:, 0] * applied
    assert_close(pid.run(setpoint=setpoint)["y"], outputs[1:])


@pytest.mark.slow
def test_gated_kalman(example, u):
    tracker, y = example("gated_kalman"), 0.3 * np.arange(len(u)) + 0.5 * u
    y[[30, 31, 70]] += 25
    A, x, P, predicted = tracker.A, np.zeros(2), 100 * np.eye(2), []
    for sample in y:
        predicted.append(x)
        innovation, variance = sample - x[0], P[0, 0] + 0.25
        if innovation**2 <= 16 * variance:
            x, P = x + P[0] * innovation / variance, P - np.outer(P[0], P[0]) / variance
        x, P = A @ x, A @ P @ A.T + 0.0025 * np.eye(2)
    result = tracker.run(y=y)
    assert np.flatnonzero(result["outlier"]).tolist() == [30, 31, 70]
    assert_close(result["predicted"], predicted)
