"""Rebuild docs/pictures. Usage: python docs/make_pictures.py [folder [suffix]]"""

import contextlib
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.data import nile

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
TRACK = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[[1, 0]], Q=0.01 * np.eye(2), R=1, P0=np.eye(2))


def smoother():
    graph = fg.Graph("smoother")
    u, z = graph.input("u"), graph.add(nodes.Delay(0.0), name="z")
    fresh, kept = 0.1 * u, 0.9 * z.out
    graph.connect(y := fresh + kept, z.inp)
    graph.output("y", y)
    for part, x, row in [(u, 0, 0), (fresh, 1, 0), (y, 2, 0), ("y", 5, 0), (kept, 3, 1), (z, 4, 1)]:
        graph.place(part, x, row)
    return graph


def resonator():
    graph = fg.Graph("resonator")
    u, r, x = graph.input("u"), graph.parameter("r", 0.95), graph.state(name="x")
    x.next = w = (u + 1.8 * r * x - r**2 * x.delay()).named("w")
    graph.output("y", np.tanh(w))
    return graph


def mathematics():
    graph = fg.Graph("mathematics")
    state = graph.state(name=r"$\hat{x}_k$")
    state.next = graph.parameter(r"$\alpha$", 0.9) * state + graph.input("$w_k$")
    graph.output("$y_k$", graph.parameter(r"$\sqrt{Q}$", 2.0) * state)
    return graph


def one_pole_backward():
    graph = fg.Graph("one pole")
    y = graph.state(name="y")
    y.next = graph.parameter("pole", 0.0) * y + graph.parameter("gain", 1.0) * graph.input("u")
    graph.output("loss", (y.next - graph.input("measured")) ** 2)
    return fg.backward_pass(graph, {"u": np.zeros(9), "measured": np.zeros(9)})


def example(name):
    """The graph ``g`` of a file in examples/."""
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["g"]


def switches():
    graph = fg.Graph("every second sample delayed")
    split = graph.add(nodes.Split(), graph.input("u"))
    late = graph.add(nodes.Delay(), split.out1).out
    graph.output("y", graph.add(nodes.Join(), split.out0, late).out)
    return graph


def diagrams():
    b, a = scipy.signal.butter(2, 0.2)
    model = fg.GaussianModel(A=1, C=1, Q=1469.1, R=15099, P0=1e7)
    T = fg.Realization.from_dense(np.tril(np.ones((3, 3))) + np.eye(3))
    marking = fg.Simulation(architectures.three_rotor_step(), {"pre": [[[-1, 0], [3, 1], [1, 1]]]})
    marking.run(until=lambda s: len(s.trace) == 3)
    return {
        "resonator": fg.draw(resonator()),
        "mathematics": fg.draw(mathematics()),
        "backward": fg.draw(one_pole_backward()),
        **{name: fg.draw(example(name)) for name in ("pid", "nlms", "costas_loop")},
        "taps": fg.draw(architectures.direct_form(scipy.signal.firwin(256, 0.2), transposed=True)),
        "smoother": fg.draw(smoother()),
        "classical": fg.draw(smoother(), view="classical", direction="RL"),
        "petri": fg.draw(fg.Simulation(smoother(), {"u": [1, 2]}), view="petri"),
        "switches": fg.draw(switches()),
        "norm": fg.draw(architectures.norm_filter()),
        "three_rotors": fg.draw(marking),
        "state_space": fg.draw(architectures.state_space(np.eye(2), [1, 1], [1, 0], 1)),
        "direct": fg.draw(architectures.direct_form(b, a)),
        "sections": fg.draw(architectures.sos_cascade(scipy.signal.butter(4, 0.2, output="sos"))),
        "lattice": fg.draw(architectures.lattice(*scipy.signal.butter(3, 0.2))),
        "fft": fg.draw(architectures.fft(8)),
        "unrolled": fg.draw(T.to_graph(unrolled=True)),
        "quasiseparable": fg.draw((T + T.T).to_graph(), depth=0),
        "factors": fg.draw(architectures.factor_chains(*fg.inner_outer(T)[::-1]), depth=0),
        "inner_outer": fg.draw(architectures.inner_outer(T)),
        "outer_inner": fg.draw(architectures.outer_inner(T)),
        "doubling": fg.draw(architectures.doubling(fg.Realization(1, 1, [[1], [0]], [[0], [1]]))),
        "all_pass": fg.draw(
            architectures.lattice(fg.inner_outer(architectures.direct_form([1, 2, 3, 9]))[0])
        ),
        "modes": fg.draw(fg.modal_form(architectures.direct_form(1, np.poly([0.5, 0.5, -0.25])))),
        "sliding_observer": fg.draw(
            fg.sliding_observer(fg.Realization([[1, 1], [0, 1]], [0, 1], [1, 0], 0), 2)
        ),
        "gentleman_kung": fg.draw(architectures.gentleman_kung(3, extra=1)),
        "full_array": fg.draw(architectures.full_array(3)),
        "fast_convolution": fg.draw(architectures.fast_convolution(np.ones(64))),
        "jacobi_svd": fg.draw(architectures.jacobi_svd(6)),
        "jacobi_cell": fg.draw(
            architectures.jacobi_svd(2).nodes["pass"].node.nodes["cell0,0"].node
        ),
        "hessenberg": fg.draw(architectures.hessenberg(4)),
        "schur": fg.draw(architectures.schur(3), depth=0),
        "qr_sweep": fg.draw(architectures.schur(3).nodes["pass"].node),
        "back_substitution": fg.draw(architectures.back_substitution(2)),
        "echelon": fg.draw(architectures.echelon(2), depth=0),
        "one_pass": fg.draw(architectures.one_pass_solver(2), depth=0),
        "rls": fg.draw(architectures.rls(2, 0.99), depth=0),
        "inverse_rls": fg.draw(architectures.inverse_rls(2, level="block")),
        "predictor": fg.draw(example("predictor")),
        "predictor_rotors": fg.draw(architectures.kalman_predictor(TRACK, level="rotor")),
        "kalman": fg.draw(architectures.kalman(model), depth=0),
        "kalman_opened": fg.draw(architectures.kalman(TRACK)),
        "fixed_lag": fg.draw(architectures.fixed_lag_smoother(model, 2), depth=0),
        "bellman": fg.draw(architectures.bellman_filter(1, 1, 1, 1, horizon=3, x0=4), depth=0),
        "plant": fg.draw(architectures.plant(model, seed=0)),
    }


def plots():
    figure, ((first, second, third), (fourth, fifth, sixth)) = plt.subplots(
        2, 3, figsize=(13, 7), layout="constrained"
    )
    years, flow = nile()
    filter_ = architectures.lattice(*scipy.signal.ellip(4, 1, 40, 0.3))
    matrix = fg.Quasiseparable.from_dense(
        1 / (1 + np.abs(np.subtract.outer(range(8), range(8)))), tol=1e-3
    )
    fg.plot_signals(fg.run(filter_, {"u": np.ones(40)}), ax=first)
    estimate = fg.kalman_smoother(fg.GaussianModel(A=1, C=1, Q=1469.1, R=15099, P0="diffuse"), flow)
    fg.plot_estimate(estimate, y=flow, times=years, ax=second)
    fg.plot_response(filter_, kind="magnitude", ax=third)
    fg.plot_poles_zeros(filter_, ax=fourth)
    fg.plot_matrix(matrix, ax=fifth)
    fg.plot_hankel_singular_values(matrix.causal, ax=sixth)
    return figure


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent / "pictures"
    folder.mkdir(exist_ok=True)
    for name, diagram in diagrams().items():
        diagram.save(folder / f"{name}.{sys.argv[2] if sys.argv[2:] else 'svg'}")
    plots().savefig(folder / "plots.png", dpi=80)
    for name in ("steering", "fitting_curves"):
        with contextlib.chdir(folder):  # an example may save its own copy
            figure = runpy.run_path(str(EXAMPLES / f"{name}.py"))["figure"]
        figure.savefig(folder / f"{name}.png", dpi=80)
    with contextlib.chdir(folder):
        runpy.run_path(str(EXAMPLES / "navigation.py"))
