"""Sweeps on every kind of executor, and the pickling that they need."""

import os
import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import distributed
import pytest
from random_graphs import Alternator, squash
from support import assert_close

import flowgraph as fg
from flowgraph import nodes


def graph_with_users_nodes(bias=0.0):
    graph = fg.Graph()
    noise = graph.add(nodes.Noise(seed=1)).out
    shifted = graph.add(fg.node(lambda x: x + bias), graph.add(squash, noise).out).out
    graph.output("y", graph.add(Alternator(), shifted).out)
    return graph


def test_graphs_with_users_nodes_pickle():
    graph = graph_with_users_nodes(3.0)
    assert_close(
        fg.run(pickle.loads(pickle.dumps(graph)), steps=4)["y"], fg.run(graph, steps=4)["y"], 0
    )


def make_trial():
    inner = graph_with_users_nodes()

    def trial(gain, seed):
        graph = fg.Graph()
        graph.output("y", gain * graph.add(nodes.Noise(seed=seed)).out + graph.add(inner).y)
        return fg.run(graph, steps=5)["y"].tolist()

    return trial


@pytest.mark.slow
def test_a_sweep_is_the_same_on_any_executor():
    options = {"grid": {"gain": [1, 2]}, "trials": 3, "seed": 7}
    expected = fg.sweep(make_trial(), **options)
    assert [trial.parameters["gain"] for trial in expected] == [1, 1, 1, 2, 2, 2]
    assert len({trial.seed for trial in expected}) == 3
    assert len({tuple(trial.value) for trial in expected}) == 6
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, mp_context=get_context("spawn"))):
        with pool:
            assert fg.sweep(make_trial(), **options, executor=pool) == expected
    with pytest.raises(ZeroDivisionError, match=r"in the sweep, at \{'x': 0\}"):
        fg.sweep(lambda x: 1 / x, {"x": [1, 0]})


@pytest.mark.slow
def test_a_sweep_on_a_dask_cluster_outlives_a_worker(tmp_path):
    plain, victim = make_trial(), tmp_path / "victim"

    def trial(gain, seed):
        if gain == 3:
            try:
                with victim.open("x") as file:
                    file.write(str(os.getpid()))
                os.kill(os.getpid(), signal.SIGKILL)
            except FileExistsError:
                pass
        time.sleep(0.01)
        return plain(gain, seed)

    options = {"grid": {"gain": range(6)}, "trials": 4}
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": tmp_path,
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers = set(client.run(os.getpid).values())
        found = fg.sweep(trial, **options, executor=client)
    assert int(victim.read_text()) in workers
    assert found == fg.sweep(plain, **options)
