"""The exported Kalman filter in float32: its memory on a Cortex-M4, and its error over a long run.

It needs gcc, and arm-none-eabi-gcc with newlib. It prints the tables of docs/export.md.
"""

import argparse
import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.linalg

import flowgraph as fg

CORTEX_M4 = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -Os".split()
STRICT = "-std=c99 -pedantic -Wall -Wextra -Werror -Wdouble-promotion".split()
MOMENTS = ["filtered", "filtered_cov"]

LOOP = """
#include "{name}.h"

int run(int count, const {name}_inputs in[], {name}_outputs out[])
{{
    {name}_state state;
    {name}_init(&state);
    for (int k = 0; k < count; k++) {{
        if ({name}_step(&state, &in[k], &out[k]) != 0) {{
            return k;
        }}
    }}
    return count;
}}
"""


def tracker(noise, sensor, prior):
    """Position and speed in a plane, with the positions measured. A weak spring keeps them bounded."""
    motion = np.kron([[0, 1], [-1e-2, -2e-2]], np.eye(2))
    return fg.GaussianModel(
        A=scipy.linalg.expm(0.1 * motion),
        C=np.eye(2, 4),
        Q=np.diag([0, 0, noise, noise]),
        R=sensor * np.eye(2),
        P0=prior * np.eye(4),
    )


MODELS = {
    "Ordinary": (1e-2, 1.0, 1e2),
    "Vague prior": (1e-2, 1.0, 1e8),
    "Little process noise": (1e-10, 1e-4, 1e4),
}
"""The variances of the process noise, of the sensor and of the prior."""


def covariance_form(model):
    """The filter of the textbooks, which carries the covariance itself."""
    A, C, Q, R = model.A, model.C, model.Q, model.R
    g = fg.Graph("covariance form")
    x, P = g.state(np.zeros(4), name="x"), g.state(model.P0, name="P")
    K = np.linalg.solve(C @ P @ C.T + R, C @ P).T
    xf, Pf = x + K @ (g.input("y") - C @ x), P - K @ (C @ P)
    Pf = (Pf + Pf.T) / 2
    x.next, P.next = A @ xf, A @ Pf @ A.T + Q
    g.output("filtered", xf)
    g.output("filtered_cov", Pf)
    return g


def output_of(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def memory(folder, outputs=None):
    """Bytes of flash with libm, of static RAM, of state and of stack; and the symbols linked in."""
    source, image = folder / "track.c", folder / "track.elf"
    graph = fg.architectures.kalman(tracker(*MODELS["Ordinary"]))
    fg.export(graph, source, shapes={"y": (2,)}, format="float32", outputs=outputs)
    gcc = ["arm-none-eabi-gcc", *CORTEX_M4]
    output_of(*gcc, *STRICT, "-fstack-usage", "-c", source, "-o", folder / "track.o")
    linking = ["--specs=nano.specs", "-nostartfiles", "-Wl,--gc-sections,-e,track_step"]
    output_of(*gcc, *linking, folder / "track.o", "-lm", "-o", image)
    text, data, bss = map(int, output_of("arm-none-eabi-size", image).split()[6:9])
    frames = [x.split("\t") for x in (folder / "track.su").read_text().splitlines()]
    stack = sum(int(size) for name, size, _ in frames if not name.endswith("_init"))
    (folder / "size.c").write_text('#include "track.h"\ntrack_state state;\n')
    output_of(*gcc, "-c", folder / "size.c", "-o", folder / "size.o")
    state = int(output_of("arm-none-eabi-size", folder / "size.o").split()[9])
    return (text + data, data + bss, state, stack), output_of("arm-none-eabi-nm", image).split()


def in_float32(graph, y, folder):
    """The filtered means and variances from exported code on this machine, until a step fails."""
    folder = Path(tempfile.mkdtemp(dir=folder))  # a library's path is loaded only once
    fg.export(graph, folder / "track.c", shapes={"y": (2,)}, format="float32", outputs=MOMENTS)
    (folder / "loop.c").write_text(LOOP.format(name="track"))
    library = folder / "track.so"
    output_of("gcc", *STRICT, "-O2", "-shared", "-fPIC", *folder.glob("*.c"), "-lm", "-o", library)
    out = np.zeros((len(y), 5, 4), np.float32)
    addresses = (ctypes.c_void_p(each.ctypes.data) for each in (y, out))
    out = out[: ctypes.CDLL(str(library)).run(len(y), *addresses)]
    return out[:, 0], np.diagonal(out[:, 1:], axis1=1, axis2=2)


def errors(variances, steps, folder):
    """For both filters, the worst error of a mean in standard deviations, and that of a variance."""
    model = tracker(*variances)
    plant = fg.architectures.plant(tracker(*variances[:2], prior=1.0), seed=0)
    y = fg.run(plant, steps=steps)["y"].astype(np.float32)
    square_root = fg.architectures.kalman(model)
    exact = fg.run(square_root, {"y": y.astype(float)}, outputs=MOMENTS)
    variance = np.diagonal(exact["filtered_cov"], axis1=1, axis2=2)
    for graph in (square_root, covariance_form(model)):
        found_mean, found_variance = in_float32(graph, y, folder)
        if len(found_mean) < steps:
            yield np.inf, np.inf
            continue
        of_mean = abs(found_mean - exact["filtered"]) / np.sqrt(variance)
        yield of_mean.max(), abs(found_variance / variance - 1).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    steps = parser.parse_args().steps
    with tempfile.TemporaryDirectory() as name:
        print("| Outputs | Flash | Static RAM | State | Stack |\n|---|--:|--:|--:|--:|")
        for title, outputs in (("All ten", None), ("`filtered`", ["filtered"])):
            print(f"| {title} | {' | '.join(f'{x:,}' for x in memory(Path(name), outputs)[0])} |")
        print("\n| Model | Mean | Variance | Mean, covariance form | Variance, covariance form |")
        print("|---|--:|--:|--:|--:|")
        for title, variances in MODELS.items():
            found = [f"{x:.1e}" for pair in errors(variances, steps, Path(name)) for x in pair]
            print(f"| {title} | {' | '.join(found)} |")


if __name__ == "__main__":
    main()
