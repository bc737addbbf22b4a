"""A timed run as VCD waveforms, for a viewer such as GTKWave."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import vcd

from flowgraph.scheduler.timing.timed_run import TimedSimulation


def write_vcd(timed: TimedSimulation) -> bytes:
    """A tick is a nanosecond. It shows the firings under way, the tokens on each edge, and outputs."""
    changes: list[tuple[float, tuple[str, str, str], Any]] = []
    for start, end, firing in timed.trace:
        changes += [
            (time, ("nodes", firing.node, "integer"), step)
            for time, step in ((start, 1), (end, -1))
        ]
    changes += [
        (time, ("edges", link.name, "integer"), count) for time, link, count in timed._fills
    ]
    for name, signal in timed.outputs.items():
        for time, token in zip(timed.output_times[name], signal, strict=True):
            parts = {"": token} if np.isrealobj(token) else {"_re": token.real, "_im": token.imag}
            for suffix, part in parts.items():
                changes += [
                    (time, ("outputs", "_".join([name, *map(str, at)]) + suffix, "real"), float(x))
                    for at, x in np.ndenumerate(part)
                ]
    scale = 1 if all(float(time).is_integer() for time, _, _ in changes) else 10**6
    starts = {
        ("edges", link.name, "integer"): len(link.initial)
        for link in timed._machine.queues
        if link.target.actor
    }
    text, variables, names = io.StringIO(), {}, set()
    with vcd.VCDWriter(text, timescale="1 ns" if scale == 1 else "1 fs", date="") as writer:
        for key in dict.fromkeys([*starts, *(key for _, key, _ in changes)]):
            name = re.sub(r"[^A-Za-z0-9_]+", "_", key[1].replace(" -> ", "_to_"))
            while (key[0], name) in names:
                name += "_"
            names.add((key[0], name))
            variables[key] = writer.register_var(key[0], name, key[2], init=starts.get(key, 0))
        levels: dict[Any, Any] = {}
        settled: dict[int, dict[Any, Any]] = {}
        for time, key, value in sorted(changes, key=lambda change: change[0]):
            levels[key] = levels.get(key, 0) + value if key[0] == "nodes" else value
            settled.setdefault(round(time * scale), {})[key] = levels[key]
        for tick, values in settled.items():
            for key, value in values.items():
                writer.change(variables[key], tick, value)
    return text.getvalue().encode()
