"""The command, from a file to a file. Each side is a process, so both pay for their imports."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from workloads.inputs import rng

MODEL = Path(__file__).parents[2] / "examples" / "nile.toml"
COPY = """
import sys, numpy, pandas
table = pandas.read_csv(sys.argv[1])
table["filtered"], table["filtered_std"] = numpy.load(sys.argv[2])
table.drop(columns="flow").to_csv(sys.argv[3], index=False)
"""


def dated_table(count):
    """pandas filters nothing: it reads the table, and writes the results that it is handed."""
    import pandas as pd

    folder = tempfile.TemporaryDirectory()

    def path(name):
        return str(Path(folder.name, name))

    def run(*arguments):
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        with open(arguments[-1], "rb") as written:
            written.seek(-1000, 2)
            return np.array(written.readlines()[-1].split(b",")[1:], float)

    def ours():
        return run("-m", "flowgraph", "kalman", MODEL, path("in.csv"), "-o", path("out.csv"))

    flow = (1000 + np.cumsum(rng.standard_normal(count))).round(3)
    flow[rng.random(count) < 0.02] = np.nan
    dates = pd.date_range("2020-01-01", periods=count, freq="min")
    pd.DataFrame({"date": dates, "flow": flow}).to_csv(path("in.csv"), index=False)
    ours()
    np.save(path("results.npy"), pd.read_csv(path("out.csv"), index_col=0).to_numpy().T)
    return (
        ours,
        lambda: run("-c", COPY, path("in.csv"), path("results.npy"), path("copy.csv")),
        count,
    )


ROWS = {"flowgraph kalman, a million dated rows / pandas": lambda: dated_table(1_000_000)}
