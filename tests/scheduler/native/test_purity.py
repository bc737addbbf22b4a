"""A function that touches its surroundings stays on tokens. One that reads constants compiles."""

import argparse
import array
import collections
import dataclasses
import datetime
import enum
import functools
import io
import itertools
import logging
import math
import os
import random
import threading
import time
import types
from time import perf_counter

import numpy as np
import pandas as pd
import pytest
import scipy.interpolate
import scipy.signal
import scipy.stats
from support import apply, assert_close, wrap

import flowgraph as fg

SAMPLES = np.r_[np.zeros(3), np.linspace(0, 3, 1600)]
calls = 0


def jitter():
    return np.random.rand()  # noqa: NPY002


def counted():
    global calls
    calls += 1
    return calls // 500


class Tally:
    count = 0

    def __init__(self):
        self.total, self.inner = 0.0, types.SimpleNamespace(last=0.0)

    def __call__(self, x):
        self.total += x
        return self.total

    @property
    def ticket(self):
        self.total += 1
        return self.total // 500


class Dice:
    FACES = 6

    def __init__(self):
        self.throw = random.randrange(self.FACES) == 0


class Slotted:
    __slots__ = ("last",)


def impure_functions():
    """Each with a part of its reason, and with surroundings that are new."""
    global calls
    calls = Tally.count = 0
    np.random.seed(1)  # noqa: NPY002
    random.seed(1)
    rng, tally, slotted, total = np.random.default_rng(1), Tally(), Slotted(), 0.0
    slotted.last = 0.0
    history, line, ring = [0.0], np.zeros(3), collections.deque([0.0], 2)
    settings, numbers = {"rng": rng, "seen": {"last": 0.0}}, itertools.count()
    draw, tools, frozen = rng.random, [jitter], scipy.stats.uniform()

    packed, options = array.array("d", [0.0]), argparse.Namespace(last=0.0)

    def sums(x):
        nonlocal total
        total = total + x
        return total

    def swaps(owner):
        def previous(x):
            last, owner.last = owner.last, x
            return last

        return previous

    def shifts(x):
        line[:] = np.roll(line, 1) + 1
        return x + line[0] // 500

    def counts_in_its_class(x):
        type(tally).count += 1
        return x + Tally.count // 500

    def counts_on_itself(x):
        counts_on_itself.calls += 1
        return x + counts_on_itself.calls // 500

    def imports(x):
        from numpy.random import rand

        return x * (rand() > 0.1)  # noqa: NPY002

    def remembers(x, seen=[]):  # noqa: B006
        seen.append(x)
        return x + len(seen) // 500

    def stores(x):
        last, settings["seen"]["last"] = settings["seen"]["last"], x
        return last

    frame, growing = pd.DataFrame({"n": [0.0]}), pd.Series([0.0])

    def counts_in_a_frame(x):
        frame.loc[0, "n"] += 1
        return x + frame.loc[0, "n"] // 500

    def adds_rows(x):
        growing.loc[min(len(growing), 9)] = 1.0
        return x + len(growing)

    def counts_and_then_draws(x):
        history.append(1.0)
        try:
            return x + len(history) + (rng.random() if history else 0)
        except Exception:
            return x + jitter()

    counts_on_itself.calls = 0
    return [
        (lambda x: x * (np.random.rand() > 0.1), "draws random numbers, through 'np.random'"),  # noqa: NPY002
        (lambda x: x * (random.random() > 0.1), "draws random numbers"),
        (lambda x: x * (rng.random() > 0.1), "draws values from 'rng'"),
        (lambda x: x * (draw() > 0.1), "draws"),
        (lambda x: x * (settings["rng"].random() > 0.1), "draws values from 'settings.rng'"),
        (lambda x: x * (jitter() > 0.1), "draws random numbers"),
        (lambda x: x * (sum(tool() for tool in tools) > 0.1), "draws random numbers"),
        (lambda x: x * (scipy.stats.uniform.rvs() > 0.1), "_random_state"),
        (lambda x: x * (frozen.rvs() > 0.1), "_random_state"),
        (imports, "draws random numbers"),
        (lambda x: x + next(numbers) // 500, "draws values from 'numbers'"),
        (lambda x: x * (time.time() > 0), "reads a clock, through 'time'"),
        (lambda x: x * (perf_counter() > 0), "reads a clock"),
        (lambda x: x * (datetime.datetime.now().year > 0), "reads a clock"),
        (lambda x: x * len(os.urandom(1)), "works with files or the system"),
        (lambda x: print(end="", file=io.StringIO()) or x, "works with files or the system"),
        (lambda x: logging.debug("") or x, "works with files or the system"),
        (lambda x: x + counted(), "it changes 'calls'"),
        (sums, "it changes 'total'"),
        (lambda x: tally(x), "it changes 'tally.total'"),
        (tally.__call__, "it changes 'self.total'"),
        (lambda x: x + tally.ticket, "it changes 'tally.total'"),
        (swaps(tally.inner), "it changes 'owner.last'"),
        (lambda x: swaps(tally.inner)(x), "it changes 'tally.inner.last'"),
        (swaps(slotted), "it changes 'owner.last'"),
        (lambda x: history.append(x) or history.pop(0), "it changes 'history'"),
        (lambda x: ring.append(x) or ring[0], "it changes 'ring'"),
        (functools.partial(lambda log, x: log.append(x) or log[-2], history), "it changes"),
        (shifts, "it changes 'line'"),
        (stores, "it changes 'settings"),
        (remembers, "it changes 'seen'"),
        (counts_in_its_class, "it changes 'Tally.count'"),
        (counts_on_itself, "it changes 'counts_on_itself.calls'"),
        (np.errstate(all="ignore")(sums), "it changes 'total'"),
        (lambda x: x if type(x) is np.float64 else 2 * x, "two calls on the same tokens differ"),
        (lambda x: packed.append(1.0) or x + len(packed) // 500, "it changes 'packed'"),
        (swaps(options), "it changes 'owner.last'"),
        (lambda x: Tally()(x) + Dice().throw, "draws random numbers"),
        (lambda x: x + getattr(SETTINGS, "get")("rng").random() * 0, "draws"),  # noqa: B009
        (counts_in_a_frame, "it changes 'frame'"),
        (adds_rows, "it changes 'growing'"),
        (counts_and_then_draws, "draws values from 'rng'"),
        (lambda x: x * (np.datetime64("now").astype(int) > 0), "reads a clock"),
    ]


@pytest.mark.parametrize("case", range(len(impure_functions())))
def test_an_impure_function_runs_as_if_nothing_had_been_tried(case):
    def run(engine):
        function, reason = impure_functions()[case]
        return fg.run(wrap(fg.node(function)), {"x": SAMPLES}, engine=engine), reason

    (expected, _), (found, reason) = run("tokens"), run("auto")
    assert found.engine == "tokens"
    assert reason in found.reason
    np.testing.assert_array_equal(found["out"], expected["out"])


def test_random_dropouts_keep_their_rate():
    np.random.seed(0)  # noqa: NPY002
    node = fg.node(lambda x: x * (np.random.rand() > 0.1))  # noqa: NPY002
    assert fg.run(wrap(node), {"x": np.ones(3000)})["out"].mean() == pytest.approx(0.9, abs=0.02)
    with pytest.raises(fg.EngineError, match=r"take random numbers from nodes\.Noise"):
        fg.run(wrap(node), {"x": np.ones((4, 9))}, batch=True, engine="native")


@pytest.mark.parametrize("where", ["f", "h", "graph"])
@pytest.mark.parametrize("case", [0, 2, 17, 21, 30])
def test_the_extended_filter_checks_its_plant(where, case):
    def run(engine):
        impure, reason = impure_functions()[case]
        plant = (impure, np.sin) if where == "f" else (np.sin, impure)
        if where == "graph":
            plant = fg.Graph()
            x = plant.add(fg.nodes.Delay(1.0))
            plant.connect(0.5 * x.out, x.inp)
            plant.output("y", plant.add(fg.node(impure), x.out).out)
        fg.extended_kalman_filter(plant, SAMPLES[:5], Q=1, R=1, P0=1, x0=1.0, engine=engine)
        return reason

    with pytest.raises(fg.EngineError, match=run("tokens")):
        run("native")


def test_a_caught_error_is_not_frozen_into_the_code():
    def inverse_or_zero(x):
        try:
            return np.linalg.inv(x * np.eye(2))[0, 0]
        except np.linalg.LinAlgError:
            return 0.0

    def quotient_or_zero(x):
        try:
            with np.errstate(divide="raise"):
                return 1 / x
        except FloatingPointError:
            return 0.0

    for function in (inverse_or_zero, quotient_or_zero):
        for x in (SAMPLES, SAMPLES[::-1]):
            found = fg.run(wrap(fg.node(function)), {"x": x})["out"]
            assert_close(found, np.divide(1, x, out=np.zeros_like(x), where=x != 0))


TABLE = np.array([3.0, 1.0, 4.0, 1.5])
SETTINGS = {"gain": 2.0, "taps": [0.5, 0.25], "rng": np.random.default_rng(0), "table": TABLE}
Point = collections.namedtuple("Point", "x y")


class Mode(enum.Enum):
    SOFT = 1


@dataclasses.dataclass(frozen=True)
class Motor:
    load: float = 2.0
    time: float = 0.5
    mode: Mode = Mode.SOFT

    @functools.cached_property
    def rate(self):
        return self.load / self.time

    def torque(self, x):
        return np.tanh(x) * self.load if self.mode is Mode.SOFT else x

    def report(self):
        print(self)


class Shaper(fg.Node):
    STEPS = np.arange(4.0)

    def __init__(self):
        self.rng, self.lock = np.random.default_rng(0), threading.Lock()
        super().__init__()
        self.table = self.rng.standard_normal(4)

    def level(self, x):
        return self.table[x.astype(int)] + self.STEPS[x.astype(int)]

    @fg.function(writes="out")
    def shape(self, x):
        return self.level(x) + self.level(x / 2) + len(super().label) + Shaper.STEPS[1]


@functools.cache
def window(length):
    return np.hanning(length)


def power(x, n):
    return 1.0 if n == 0 else x * power(x, n - 1)


def asserts(x, order="sorted"):
    assert x.shape == ()
    return x if order != "random" else np.negative(x)


def scratch(x):
    parts, box = [], types.SimpleNamespace()
    parts.append(x)
    box.sum = sum(parts)
    return box.sum


def in_place(x):
    pair = np.array([x, 2 * x])
    pair[0] = pair[1] + 1
    return pair


MOTOR, ORIGIN, LONG = Motor(), Point(1.0, 2.0), list(range(100_000))
FRAME, SPLINE = pd.DataFrame({"a": TABLE}), scipy.interpolate.CubicSpline(range(4), TABLE)
MOTORS = [Motor(k) for k in range(2000)]
PURE = [
    lambda x: x * math.pi * math.sqrt(2) + TABLE[2] + LONG[7],
    lambda x: x * SETTINGS["gain"] + np.dot(SETTINGS["taps"], [x, 1]),
    lambda x: MOTOR.torque(x) * MOTOR.time + MOTOR.rate + Motor(3.0).load,
    lambda x: Point(x, 2.0).x + ORIGIN.y,
    lambda x: x * window(5) + scipy.signal.firwin(5, 0.3) + scipy.stats.norm.pdf(0.5),
    lambda x: power(x, 3) + functools.reduce(lambda a, b: a * b, [x, 2, 3]),
    lambda x: x * datetime.timedelta(hours=1).total_seconds() * datetime.date(2020, 1, 2).day,
    functools.partial(lambda gain, x: gain * x, 3.0),
    scratch,
    in_place,
    asserts,
    lambda x: x * Dice.FACES + FRAME["a"].to_numpy() + SPLINE(0.5) + MOTORS[-1].load,
    lambda x: TABLE[x.astype(int)] + SETTINGS["table"][-np.floor(x).astype(np.intp)],
    lambda x: (
        np.take(TABLE, (9 * x).astype(int), mode="wrap") + np.take([1, 2, 3, 4], x.astype(int))
    ),
    lambda x: np.array([5, 6, 7, 8])[x.astype(int)] + np.sin(np.arange(4))[x.astype(int) & 1],
    lambda x: np.outer(TABLE, TABLE)[x.astype(int), 1:] + TABLE[np.argmin(abs(TABLE - x))],
    lambda x: (
        TABLE.astype(np.int16)[x.astype(int)] / 32768
        + (TABLE.astype(np.float32)[x.astype(int)] > 1.2)
    ),
    lambda x: np.exp(1j * np.array([x, 2 * x])).imag,
    lambda x: np.array([x, 1j]).imag + np.angle(1j + np.array([x, -x])),
    lambda x: np.sum(np.array([x < 1, x < 2])) + np.asarray([x, 1], dtype=float) + np.full(2, x),
    lambda x: np.linalg.solve([[x, 1], [-1, x]], [1, 2]) + np.sort([x, 1.0]),
    lambda x: np.linalg.inv(np.array([[np.cos(x), -np.sin(x)], [np.sin(x), np.cos(x)]])),
    lambda x: np.fft.irfft(np.fft.rfft(x * TABLE)) * (1 + 1e-9) - x * TABLE + 1e-3,
]


@pytest.mark.parametrize("function", PURE)
def test_a_function_that_reads_constants_compiles(function):
    x = SAMPLES[::40]
    assert_close(apply(fg.node(function), "native", x=x)["out"], list(map(function, x)), 1e-11)


def test_a_node_reads_its_own_tables_and_leaves_its_generator_alone():
    x = SAMPLES[::40]
    assert_close(apply(Shaper(), "native", x=x)["out"], apply(Shaper(), "tokens", x=x)["out"])


def test_a_subclass_of_one_of_our_nodes_is_checked_too():
    class Flaky(fg.nodes.Gain):
        def functions(self):
            return {"scale": fg.function(lambda inp: inp * self.luck, writes="out")}

        @property
        def luck(self):
            return random.random() < 0.99

    with pytest.raises(fg.EngineError, match="draws random numbers"):
        apply(Flaky(1.0), "native", inp=SAMPLES)


def test_a_stream_sees_what_changed_between_its_blocks(engine):
    gain, offsets, motor = 1.0, np.zeros(2), types.SimpleNamespace(load=0.0)
    stream = fg.Stream(wrap(fg.node(lambda x: gain * x + offsets[1] + motor.load)), engine=engine)

    def output():
        result = stream.feed({"x": [1.0, 1.0]})
        assert result.engine == engine
        return result["out"][-1]

    assert output() == 1
    gain = 2.0
    assert output() == 2
    offsets[1] = 10
    assert output() == 12
    motor.load = 100.0
    assert output() == 112
