"""Each workload through flowgraph's public interface and through its peer.

Answers are compared first. Then both sides run in turn, and the medians give the ratio. Each row
has a process of its own, so that its first call includes compiling.

    python benchmarks/peers.py [words in the names of the rows to run]
"""

import statistics
import subprocess
import sys
import time
import tracemalloc

import numpy as np
from workloads import (
    command,
    control,
    dense,
    estimation,
    fitting,
    fixed_point,
    matrices,
    signals,
    streams,
    tracking,
)

from flowgraph.scheduler.native import pages

REPEATS = 5
TOPICS = (
    signals,
    streams,
    estimation,
    tracking,
    fitting,
    control,
    matrices,
    dense,
    fixed_point,
    command,
)
ROWS = {name: row for topic in TOPICS for name, row in topic.ROWS.items()}


def timed(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def measure(name):
    ours, peer, count = ROWS[name]()
    first, answer = timed(ours)
    expected = peer()
    np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-8 * np.abs(expected).max())
    ours()  # a graph that is run again keeps its plan
    pairs = [(timed(ours)[0], timed(peer)[0]) for _ in range(REPEATS)]
    our_time, peer_time = map(statistics.median, zip(*pairs, strict=True))
    pages._SPARE.clear()  # or the memory of the results would not count
    tracemalloc.start()
    ours()
    peak, ratio = tracemalloc.get_traced_memory()[1], peer_time / our_time
    print(
        f"| {name} | {our_time / count * 1e9:,.1f} | {peer_time / count * 1e9:,.1f} | {ratio:.3g} | "
        f"{max(0, first - our_time):.2f} | {peak / 1e6:.0f} |"
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--row"]:
        measure(sys.argv[2])
    else:
        print(
            "| Workload / peer | flowgraph (ns) | Peer (ns) | Times faster | Compiling (s) | Peak (MB) |"
        )
        print("|---|--:|--:|--:|--:|--:|", flush=True)
        for row in ROWS:
            if any(word in row for word in sys.argv[1:] or [""]):
                subprocess.run([sys.executable, __file__, "--row", row], check=True)
