"""The public names and the command's flags, as plain data."""

import argparse
import contextlib
import dataclasses
import inspect
from unittest import mock

import flowgraph as fg
from flowgraph import architectures, cli, data, nodes

_OPERATORS = (
    "add radd sub rsub mul rmul truediv matmul rmatmul neg getitem len iter contains call"
).split()


def parameters(subject):
    """Each argument as ``name, kind, default``, or None for what is not called."""
    if not callable(subject) or (isinstance(subject, type) and issubclass(subject, Exception)):
        return None
    if isinstance(subject, type) and issubclass(subject, fg.Node):
        subject = subject.__init__
    if not (inspect.isfunction(subject) or inspect.ismethod(subject) or isinstance(subject, type)):
        return None
    return [
        f"{each.name}, {each.kind.name}, {'' if each.default is each.empty else repr(each.default)}"
        for each in inspect.signature(subject).parameters.values()
        if each.name != "self"
    ]


def returned_objects():
    """One of each kind of object that users hold, since attributes are only seen on instances."""
    graph = architectures.direct_form([1, 2], [1, 0.5])
    model = fg.GaussianModel(A=0.5, C=1, Q=1, R=1, P0=1)
    inputs = {"u": [1.0, 2.0]}
    simulation, timed = fg.Simulation(graph, inputs), fg.simulate_timed(graph, inputs)
    return {
        "Graph": graph,
        "placed node": next(iter(graph.nodes.values())),
        "edge": graph.edges[0],
        "Firing": simulation.step(),
        "Simulation": simulation,
        "trace": simulation.trace,
        "Stream": fg.Stream(graph),
        "Result": fg.run(graph, inputs),
        "rounded result": fg.run_rounded(graph, inputs, format=fg.FixedPoint(4, 4)),
        "GaussianModel": model,
        "Estimate": fg.kalman_smoother(model, [1, 2]),
        "forecast": fg.forecast(model, [1, 2], 1),
        "steady filter": fg.steady_kalman(model),
        "control law": fg.lq_control(1, 1, 1, 1),
        "Realization": fg.Realization(0.5, 1, 1, 1, stages=2),
        "Quasiseparable": fg.Quasiseparable.from_bands({0: 1}, shape=(2, 2)),
        "ContinuousSystem": fg.ContinuousSystem(-1, 1),
        "report": fg.analyze(graph),
        "timed run": timed,
        "Diagram": fg.draw(graph),
        "replay page": fg.replay(simulation),
        "trial": fg.sweep(lambda seed: 0, trials=1)[0],
    }


def _members(subject):
    names = {name for name in dir(subject) if not name.startswith("_")}
    if dataclasses.is_dataclass(subject):
        names |= {each.name for each in dataclasses.fields(subject) if each.name[0] != "_"}
    kind = subject if isinstance(subject, type) else type(subject)
    names |= {f"__{name}__" for name in _OPERATORS if f"__{name}__" in dir(kind)}
    return {name: parameters(getattr(kind, name, None)) for name in sorted(names)}


def public_interface():
    """The arguments of every public name, and of the members of classes and results."""
    found = {"cli.main": parameters(cli.main), "data.nile": parameters(data.nile)}
    for prefix, module in (("", fg), ("nodes.", nodes), ("architectures.", architectures)):
        for name in module.__all__:
            subject = getattr(module, name)
            found[prefix + name] = parameters(subject)
            if isinstance(subject, type) and not issubclass(subject, Exception):
                found |= {f"{prefix}{name}.{key}": x for key, x in _members(subject).items()}
    for name, subject in returned_objects().items():
        found |= {f"{name}.{key}": x for key, x in _members(subject).items()}
    return found


def commands():
    """For each command, its flags and positional arguments with what they take."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        parse.side_effect = SystemExit
        with contextlib.suppress(SystemExit):
            cli.main(["--version"])
    top = parse.call_args.args[0]
    (choice,) = (x for x in top._actions if isinstance(x, argparse._SubParsersAction))
    return {name: _flags(parser) for name, parser in {"": top, **choice.choices}.items()}


def _flags(parser):
    positional = iter(range(len(parser._actions)))
    return {
        flag: {
            "takes": f"{type(action).__name__} {action.nargs}",
            "default": repr(action.default),
            "choices": action.choices and list(action.choices),
            "required": action.required,
        }
        for action in parser._actions
        for flag in action.option_strings or [f"argument {next(positional)}"]
    }
