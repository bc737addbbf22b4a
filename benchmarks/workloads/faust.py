"""Faust as a peer: a program is turned into C, compiled, and called on whole signals."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

IS_INSTALLED = all(map(shutil.which, ("faust", "cc")))

_ENTRY = """
#define FAUSTFLOAT double
#include <faust/gui/CInterface.h>
#include "program.c"
void run(int count, double* input, double* output) {
    program* state = newprogram();
    initprogram(state, 48000);
    computeprogram(state, count, &input, &output);
    deleteprogram(state);
}
"""


def compiled(source):
    """The function of one signal that a Faust program computes, in doubles, from silence."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "program.dsp").write_text(source)
        Path(folder, "entry.c").write_text(_ENTRY)
        headers = subprocess.check_output(["faust", "--includedir"], text=True).strip()
        for command in (
            "faust -lang c -double -cn program program.dsp -o program.c".split(),
            [*"cc -O3 -march=native -shared -fPIC entry.c -o entry.so -I".split(), headers],
        ):
            subprocess.run(command, cwd=folder, check=True)
        run = ctypes.CDLL(f"{folder}/entry.so").run

    def process(u):
        y = np.empty_like(u)
        run(len(u), u.ctypes, y.ctypes)
        return y

    return process
