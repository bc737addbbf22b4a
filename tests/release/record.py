"""Record what the installed flowgraph offers and saves, for later releases to be held to.

Run it with a release installed: ``python record.py FOLDER``. A recording never changes afterwards.
"""

import json
import sys
from pathlib import Path

import networkx as nx
import numpy as np
from interface import commands, public_interface
from recordings import write_signals

import flowgraph as fg
from flowgraph import architectures, nodes

SAMPLES, BEFORE_CHECKPOINT = 8, 3
rng = np.random.default_rng(1)


def signal(*shape):
    return rng.standard_normal((SAMPLES, *shape)).round(3)


def models():
    plain = {
        "A": [[0.9, 0.2], [0, 0.7]],
        "C": [[1, 0], [1, 1]],
        "Q": 0.1,
        "R": [[1, 0.5], [0.5, 2]],
        "P0": 1,
    }
    changes = {
        "plain": {},
        "driven": {"B": [[1], [0.5]], "D": [[0], [1]], "G": [[1], [2]], "Q": 0.3, "x0": [1, -1]},
        "diffuse": {"P0": np.inf},
        "exact": {"R": np.diag([1, 0])},
        "diffuse_exact": {"P0": np.inf, "R": np.diag([1, 0])},
        "varying": {"A": fg.Stages(0.5 * signal(2, 2))},
    }
    return {name: fg.GaussianModel(**plain | change) for name, change in changes.items()}


def realization():
    return fg.Realization(0.5 * signal(2, 2), signal(2, 1), signal(2, 2), signal(2, 1))


def estimators(level):
    for name, model in models().items():
        y = signal(2)
        y[2, 0] = y[5] = np.nan
        inputs = {"y": y} | ({"u": signal(1)} if name == "driven" else {})
        yield f"kalman_{name}", architectures.kalman(model, level=level), inputs
        if name in ("plain", "diffuse"):
            graphs = fg.kalman_smoother(model, y, level=level).graphs
            forward, backward = graphs.values()
            passed = fg.run(forward, inputs)
            yield f"smoother_forward_{name}", forward, inputs
            yield f"smoother_back_{name}", backward, {n: passed[n][::-1] for n in backward.inputs}
    smoother = architectures.fixed_lag_smoother(models()["plain"], 1, level=level)
    yield "fixed_lag_smoother", smoother, {"y": signal(2)}


def arrays(level):
    a = architectures
    yield "norm_filter", a.norm_filter(level=level), {"x": signal()}
    yield "three_rotor_step", a.three_rotor_step(level=level), {"pre": signal(3, 2)}
    yield "inner_outer", a.inner_outer(realization(), level=level), {}
    yield "outer_inner", a.outer_inner(realization(), level=level), {}
    yield "gentleman_kung", a.gentleman_kung(2, extra=1, level=level), {"row": signal(3)}
    square = {"matrix": signal(2, 2)}
    yield "one_pass_solver", a.one_pass_solver(2, level=level), square | {"b": signal(2)}
    yield "one_pass_inverse", a.one_pass_inverse(2, level=level), square
    yield "rls", a.rls(2, 0.9, level=level), {"x": signal(2), "d": signal()}
    yield "inverse_rls", a.inverse_rls(2, 0.9, level=level), {"x": signal(2), "d": signal()}


def filters():
    a, u = architectures, {"u": signal()}
    fraction = [1, 0.5, 0.25], [1, -0.5, 0.2]
    matrices = [[0.5, 0.1], [-0.3, 0.2]], [[1], [0]], [[1, 2]], [[0.5]]
    yield "state_space", a.state_space(*matrices, x0=[1, 2]), u
    yield "direct_form", a.direct_form(*fraction), u
    yield "direct_form_transposed", a.direct_form(*fraction, transposed=True), u
    yield "lattice", a.lattice(*fraction), u
    yield "sos_cascade", a.sos_cascade([[*fraction[0], *fraction[1]]] * 2), u
    yield "fft", a.fft(4), {"x": signal(4)}
    yield "transposed_vectors", fg.transpose(a.state_space(*matrices)), {"y": signal(1)}
    yield "reversed_arrow", fg.reverse_arrow(a.direct_form(*fraction)), {"y": signal()}
    yield "retimed", fg.retime(a.direct_form([1, 2, 3]), delay=1), u
    yield "modal_form", fg.modal_form(fg.Realization(*matrices)), u
    digraph = nx.DiGraph([("u", "w", {"gain": 2}), ("w", "y", {"gain": 3, "delay": 1})])
    yield "from_networkx", fg.from_networkx(digraph, inputs=["u"], outputs=["y"]), u


def others():
    a, model = architectures, models()["driven"]
    yield "back_substitution", a.back_substitution(2), {"triangle": np.triu(signal(2, 3))}
    yield "echelon", a.echelon(3), {"row": signal(3)}
    yield "plant", a.plant(model, seed=3), {"u": signal(1)}
    inner, outer = fg.inner_outer(realization())
    chains = a.factor_chains(outer, inner)
    sizes = [block.shape[1] for block in outer.D]
    yield "factor_chains", chains, {f"u{k}": signal(size) for k, size in enumerate(sizes)}
    yield "steady_kalman", fg.steady_kalman(model).graph, {"y": signal(2), "u": signal(1)}
    yield "controller", fg.lq_control(model.A, model.B, 1, 1).graph, {"x": signal(2)}
    for kind in (nodes.CordicRotor, nodes.ContractiveRotor):
        yield kind.__name__.lower(), fg.replace_rotors(a.norm_filter(), kind), {"x": signal()}


def cases():
    for level in ("block", "rotor"):
        for name, graph, inputs in (*estimators(level), *arrays(level)):
            yield f"{name}_{level}", graph, inputs
    yield from filters()
    yield from others()


def record_graph(folder, name, graph, inputs):
    fg.save(graph, folder / f"{name}.json")
    write_signals(folder / f"{name}.npz", inputs, fg.run(graph, inputs, engine="tokens"))


def record_checkpoints(folder, name, graph, inputs):
    """A stream between two blocks, and a simulation in the middle of a sample."""
    stream = fg.Stream(graph, engine="tokens")
    stream.feed({port: x[:BEFORE_CHECKPOINT] for port, x in inputs.items()})
    fg.save(stream, folder / f"{name}.stream.json")
    rest = {port: x[BEFORE_CHECKPOINT:] for port, x in inputs.items()}
    write_signals(folder / f"{name}.stream.npz", rest, stream.feed(rest))
    simulation = fg.Simulation(graph, inputs)
    for _ in range(len(graph.nodes) + 5):
        simulation.step()
    fg.save(simulation, folder / f"{name}.simulation.json")
    simulation.run()
    write_signals(folder / f"{name}.simulation.npz", {}, simulation.outputs)


def main(folder):
    folder.mkdir(parents=True)
    interface = {"names": public_interface(), "commands": commands()}
    (folder / "interface.txt").write_text(json.dumps(interface, indent=1, ensure_ascii=False))
    for name, graph, inputs in cases():
        record_graph(folder, name, graph, inputs)
        if inputs and (not name.endswith("rotor") or name.startswith(("kalman_plain", "rls"))):
            record_checkpoints(folder, name, graph, inputs)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
