"""Exported C, built strictly under the sanitizers, and run through the structs of its header."""

import re
import subprocess
from typing import NamedTuple

import numpy as np
from support import assert_close, tool

import flowgraph as fg

STRICT = "-std=c99 -pedantic -Wall -Wextra -Werror -Wshadow -Wconversion".split()
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
_TYPES = {
    "double": "f8",
    "float": "f4",
    "double _Complex": "c16",
    "float _Complex": "c8",
    "int": "i4",
    "char": "i1",
    **{f"int{bits}_t": f"i{bits // 8}" for bits in (8, 16, 32, 64)},
}
_DRIVER = r"""
#include <stdio.h>
#include <string.h>

/* Step on each record of inputs, and give the code and the outputs. A failure must change nothing. */
#define DRIVE(name) \
    if (strcmp(arguments[count - 1], #name) == 0) { \
        static name##_state state, old_state; \
        static name##_inputs in; \
        static name##_outputs out, old_out; \
        memset(&state, 0x7b, sizeof state); \
        name##_init(&state); \
        while (fread(&in, sizeof in, 1, stdin) == 1) { \
            memcpy(&old_state, &state, sizeof state); \
            memcpy(&old_out, &out, sizeof out); \
            const int code = name##_step(&state, &in, &out); \
            if (code && memcmp(&state, &old_state, sizeof state)) return 3; \
            if (code && memcmp(&out, &old_out, sizeof out)) return 4; \
            fwrite(&code, sizeof code, 1, stdout); \
            fwrite(&out, sizeof out, 1, stdout); \
        } \
    }
"""


def command(*words, **options):
    """The output of a command that has to succeed without a complaint."""
    done = subprocess.run(list(map(str, words)), capture_output=True, check=False, **options)
    assert (done.returncode, done.stderr.decode()) == (0, ""), done.stderr.decode()
    return done.stdout


def build(folder, *sources, flags=SANITIZERS):
    """A program of some source files."""
    command(tool("gcc"), *STRICT, *flags, *sources, "-lm", "-o", folder / "program")
    return folder / "program"


def struct_of(header, name):
    """A struct of a header as a numpy type, and the fields that hold several samples a step."""
    body = re.search(rf"typedef struct {{([^{{]*?)\n}} {name};", header)[1]
    fields = re.findall(r"^ +(\w[\w ]*) (\w+)((?:\[\d+\])*);(.*)", body, re.MULTILINE)
    layout = [(x, _TYPES[t], tuple(map(int, re.findall(r"\d+", n)))) for t, x, n, _ in fields]
    return np.dtype(layout, align=True), {x for _, x, _, remark in fields if "a step" in remark}


class Steps(NamedTuple):
    """The return code of each step, and the samples of each output from those that succeeded."""

    codes: np.ndarray
    outputs: dict


class Program:
    """All the exports in a folder, in one program."""

    def __init__(self, folder, flags=SANITIZERS):
        self.folder, sources = folder, sorted(folder.glob("*.c"))
        lines = [f'#include "{source.stem}.h"' for source in sources]
        lines += [_DRIVER, "int main(int count, char **arguments)", "{"]
        lines += [*(f"DRIVE({source.stem})" for source in sources), "return 0;", "}", ""]
        (folder / "driver.c").write_text("\n".join(lines))
        self.path = build(folder, folder / "driver.c", *sources, flags=flags)

    def run(self, name, signals, steps=None):
        """Feed an export the whole periods of some signals, which are in the order of its inputs."""
        header = (self.folder / f"{name}.h").read_text()
        inputs, _ = struct_of(header, f"{name}_inputs")
        outputs, several = struct_of(header, f"{name}_outputs")
        given = dict(zip(inputs.names, (x for x in signals if np.size(x)), strict=False))
        if steps is None:
            steps = min(np.size(x) // int(np.prod(inputs[k].shape)) for k, x in given.items())
        records = np.zeros(steps, inputs)
        for field, signal in given.items():
            shape = records[field].shape
            records[field] = np.ravel(signal)[: np.prod(shape)].reshape(shape)
        # The leak checker cannot run under a tracer, and nothing is allocated.
        options = {"ASAN_OPTIONS": "detect_leaks=0"}
        data = command(self.path, name, input=records.tobytes(), env=options)
        found = np.frombuffer(data, [("code", "i4"), ("out", outputs)])
        good = found["out"][found["code"] == 0]
        ports = [x for x in outputs.names if x != "unused" and not x.endswith(("_count", "_shape"))]
        return Steps(found["code"], {x: _samples(good, x, x in several) for x in ports})


def _samples(records, field, has_axis):
    if f"{field}_shape" in records.dtype.names:
        return [x[field][tuple(map(slice, x[f"{field}_shape"]))] for x in records]
    blocks = records[field] if has_axis else records[field][:, None]
    if f"{field}_count" in records.dtype.names:
        return blocks[np.arange(blocks.shape[1]) < records[f"{field}_count"][:, None]]
    return blocks.reshape(-1, *blocks.shape[2:])


class Case(NamedTuple):
    """A graph with signals for its inputs, or else with a number of steps."""

    graph: fg.Graph
    signals: dict
    steps: int | None = None


def assert_as_tokens(folder, cases, format="float64", tolerance=1e-11, flags=SANITIZERS):
    """Export some cases by name, build them at once, and compare each with the token engine."""
    tool("gcc")
    for name, (graph, signals, _) in cases.items():
        like = {port: signal[0] for port, signal in signals.items()}
        fg.export(graph, folder / f"{name}.c", format=format, like=like)
    program = Program(folder, flags)
    for name, (graph, signals, steps) in cases.items():
        codes, found = program.run(name, [signals[port] for port in graph.inputs], steps)
        assert len(codes), name
        assert not codes.any(), (name, codes)
        periods = None if signals else steps
        expected = fg.Stream(graph, engine="tokens").feed(signals or None, steps=periods)
        ports = [port for port in graph.outputs if any(map(np.size, expected[port]))]
        for port, samples in zip(ports, found.values(), strict=True):
            wanted = expected[port]
            if isinstance(samples, list):
                assert [x.shape for x in samples] == [x.shape for x in wanted], (name, port)
                samples, wanted = (np.concatenate([*map(np.ravel, x)]) for x in (samples, wanted))
            assert 2 * len(samples) > len(wanted), (name, port)  # all but a part of a period
            try:
                assert_close(samples, wanted[: len(samples)], tolerance)
            except AssertionError as error:
                raise AssertionError(f"{name}, output {port}: {error}") from None
    return program
