"""The first compilation of a fresh process, on several threads and across a fork."""

import os
import subprocess
import sys

import pytest

PRELUDE = """
import faulthandler, os, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import flowgraph as fg

faulthandler.dump_traceback_later(100, exit=True)
sys.setswitchinterval(1e-5)

def scaled(k):
    graph = fg.Graph()
    graph.output("y", graph.add(fg.node(lambda x: k * x), graph.input("u")).out)
    result = fg.run(graph, {"u": [1.0, 2.0]}, engine="native")
    return result.engine == "native" and result["y"].tolist() == [k, 2 * k]
"""


def printed(program):
    done = subprocess.run([sys.executable, "-c", PRELUDE + program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_eight_threads_compile_first_at_once():
    program = """
gate = threading.Barrier(8)

def first_use(k):
    gate.wait()
    if k % 2:
        fg.transpose(fg.architectures.direct_form([1, k], [1, 0.5]))
    return scaled(k)

print(sum(ThreadPoolExecutor(8).map(first_use, range(8))))
"""
    assert printed(program) == "8"


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="the system has no fork")
def test_a_fork_while_another_thread_loads_and_compiles():
    program = """
import warnings
warnings.simplefilter("ignore", DeprecationWarning)
stop = threading.Event()

def compile_until_stopped():
    k = 0
    while not stop.is_set():
        scaled(k := k + 1)

thread = threading.Thread(target=compile_until_stopped)
thread.start()
children = []
for k in range(8):
    time.sleep(0.02)
    if (child := os.fork()) == 0:
        signal.alarm(60)
        os._exit(0 if scaled(-1 - k) else 1)
    children.append(child)
stop.set()
print([os.waitpid(child, 0)[1] for child in children])
"""
    assert printed(program) == str([0] * 8)
