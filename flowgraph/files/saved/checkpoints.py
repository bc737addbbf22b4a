"""The state of a simulation or a stream as JSON. Its parts are found by name, not by order."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from flowgraph.files.saved.json_text import JsonObject, fields, natural, row, typed, wrong
from flowgraph.files.saved.limits import within
from flowgraph.files.saved.values import Decoder, encode, encode_tokens
from flowgraph.model.errors import DataError, listing
from flowgraph.model.graph import Graph
from flowgraph.model.netlist import Link
from flowgraph.model.paths import ALL_OUTPUTS, checked_parameters, choice_of, parameters_of
from flowgraph.model.tokens import Token, as_state, as_token
from flowgraph.scheduler.simulation import Simulation, simulation_of
from flowgraph.scheduler.stream import Stream
from flowgraph.scheduler.tokens.agenda import Agenda, RandomAgenda
from flowgraph.scheduler.tokens.cells import Cell
from flowgraph.scheduler.tokens.intake import Intake
from flowgraph.scheduler.tokens.machine import CellState, Machine, Snapshot, machine_of
from flowgraph.scheduler.tokens.pacing import Clock

_SHARED = "nodes queues enabled fed waiting granted steps clocks"


def _target(link: Link) -> tuple[str | None, str]:
    actor, port = link.target
    return None if actor is None else actor.name, port


def _clock_name(clock: Clock) -> str:
    return min(actor.name for actor in clock.gates)


def has_changed(run: Simulation | Stream) -> bool:
    """Whether the graph has grown since the run flattened it."""
    choice = run.choice if isinstance(run, Stream) else ALL_OUTPUTS
    then, now = (
        run.core.machine.netlist,
        machine_of(run.graph, continuous=True, choice=choice).netlist,
    )
    return (then.inputs, then.outputs, len(then.actors)) != (
        now.inputs,
        now.outputs,
        len(now.actors),
    )


def write_state(run: Simulation | Stream) -> JsonObject:
    """All that a run needs to go on, besides its graph."""
    machine, intake = run.core.machine, run.core.intake
    waiting = sum(backlog.length for backlog in intake.backlogs.values())
    initial = sum(len(link.initial) for link in machine.queues)
    within("tokens", initial + waiting + sum(map(len, machine.queues.values())))
    data = {
        "nodes": {actor.name: _write_cell(cell) for actor, cell in machine.cells.items()},
        "queues": [
            {"to": list(_target(link)), "tokens": encode_tokens(queue)}
            for link, queue in machine.queues.items()
            if queue
        ],
        "enabled": [cell.actor.name for cell in machine.agenda],
        "fed": {name: int(count) for name, count in machine.fed.items()},
        "waiting": {name: encode(list(x.runs)) for name, x in intake.backlogs.items()},
        "granted": intake.steps,
        "steps": _write_time(machine.steps),
        "clocks": {_clock_name(clock): _write_time(t) for clock, t in machine.times.items()},
    }
    if machine.parameters:
        data["parameters"] = {path: encode(x) for path, x in machine.parameters.items()}
    if isinstance(run, Stream):
        if (choice := run.choice) != ALL_OUTPUTS:
            data["probe"] = list(choice.probe)
            data["chosen"] = None if choice.outputs is None else list(choice.outputs)
        shapes = {name: encode(runs) for name, runs in run.core.no_samples.items()}
        return {**data, "engine": run.core.engine, "outputs": shapes}
    if isinstance(agenda := machine.agenda, RandomAgenda):
        words, draws = agenda.generator.getstate()[1], agenda.draws_ahead()
        data["random"] = {"generator": list(words), "draws": draws}
    return data


def _write_time(time: Fraction) -> list[int]:
    return [int(time.numerator), int(time.denominator)]


def _write_cell(cell: Cell) -> JsonObject:
    data: JsonObject = {"fired": int(cell.fired), "position": cell.position}
    if cell.state is not None:
        data["state"] = encode(cell.state)
    if cell.cursors:
        data["stages"] = {name: int(cursor.stage) for name, cursor in cell.cursors.items()}
    return data


def read_stream(graph: Graph, data: object, decoder: Decoder) -> Stream:
    """A stream that goes on from the saved state."""
    data = fields(data, "the state", f"{_SHARED} engine outputs", "parameters probe chosen")
    engine = typed(data["engine"], str, "the engine")
    choice = choice_of(data.get("chosen"), data.get("probe"))
    stream = Stream(graph, engine=engine, probe=choice.probe, outputs=choice.outputs)
    _restore(graph, stream.core.intake, data, decoder)
    for name, runs in _keyed(data["outputs"], stream.core.no_samples, "'outputs'").items():
        stream.core.no_samples[name] = [run[:0] for run in decoder.runs(runs)]
    return stream


def read_simulation(graph: Graph, data: object, decoder: Decoder) -> Simulation:
    """A simulation that goes on from the saved state, with an empty trace."""
    data = fields(data, "the state", _SHARED, "parameters random")
    agenda = _random_agenda(data["random"]) if "random" in data else Agenda()
    simulation = simulation_of(graph, machine_of(graph, agenda))
    _restore(graph, simulation.core.intake, data, decoder)
    return simulation


def _random_agenda(data: object) -> RandomAgenda:
    data = fields(data, "'random'", "generator draws")
    *words, index = row(data["generator"], 625, "the generator")
    state = [natural(word, "a word of the generator", 2**32) for word in words]
    draws = typed(data["draws"], list, "'draws'")
    if not all(type(draw) is float and 0 <= draw < 1 for draw in draws):
        raise wrong("'draws'", draws, "numbers from 0 up to 1")
    agenda = RandomAgenda(0, draws)
    agenda.generator.setstate((3, (*state, natural(index, "the generator's index", 625)), None))
    return agenda


def _keyed(data: object, names: Iterable[str], what: str) -> JsonObject:
    found: JsonObject = typed(data, dict, what)
    if odd := found.keys() ^ set(names):
        raise DataError(
            f"{what} and the graph do not agree on {listing(sorted(odd))}. "
            "Load a checkpoint with the node types that it was saved with."
        )
    return found


def _time(data: object) -> Fraction:
    top, bottom = (natural(part, "a part of a time") for part in row(data, 2, "a time"))
    if not bottom:
        raise wrong("a time", data, "a numerator, and a denominator above 0")
    return Fraction(top, bottom)


def _restore(graph: Graph, intake: Intake, data: JsonObject, decoder: Decoder) -> None:
    machine, inputs = intake.machine, intake.machine.netlist.inputs
    cells = {actor.name: cell for actor, cell in machine.cells.items()}
    saved = _keyed(data["nodes"], cells, "'nodes'")
    clocks = _keyed(data["clocks"], map(_clock_name, machine.times), "'clocks'")
    fed = _keyed(data["fed"], inputs, "'fed'")
    granted = None if data["granted"] is None else natural(data["granted"], "'granted'")
    intake.steps = machine.most_demanded = granted
    for name, runs in _keyed(data["waiting"], inputs, "'waiting'").items():
        intake.backlogs[name].extend(decoder.runs(runs))
    saved_values = typed(data.get("parameters", {}), dict, "'parameters'")
    values = {path: as_token(decoder.value(x), path) for path, x in saved_values.items()}
    machine.restore(
        Snapshot(
            queues=_read_queues(machine, data["queues"], decoder),
            cells=[_read_cell(cell, saved[name], decoder) for name, cell in cells.items()],
            fed={name: natural(fed[name], "a count of samples") for name in inputs},
            steps=_time(data["steps"]),
            times=[_time(clocks[_clock_name(clock)]) for clock in machine.times],
            parameters=checked_parameters(parameters_of(graph), values),
        )
    )
    enabled = typed(data["enabled"], list, "'enabled'")
    turns = {typed(name, str, "an enabled node"): k for k, name in enumerate(enabled)}
    order = sorted(machine.agenda, key=lambda cell: turns.get(cell.actor.name, len(enabled)))
    machine.agenda.cells.clear()
    machine.agenda.cells.extend(order)


def _read_queues(machine: Machine, data: object, decoder: Decoder) -> list[tuple[Token, ...]]:
    queues: dict[tuple[object, ...], tuple[Token, ...]] = {
        _target(link): () for link in machine.queues
    }
    for queue in typed(data, list, "'queues'"):
        target = tuple(row(fields(queue, "a queue", "to tokens")["to"], 2, "the end of a queue"))
        if not all(isinstance(part, str | None) for part in target) or target not in queues:
            raise wrong("the end of a queue", queue["to"], "an input port or output of the graph")
        queues[target] = tuple(token for run in decoder.runs(queue["tokens"]) for token in run)
    return list(queues.values())


def _read_cell(cell: Cell, data: object, decoder: Decoder) -> CellState:
    what = f"node {cell.actor.name!r}"
    data = fields(data, f"the state of {what}", "fired position", "state stages")
    state, pattern = as_state(decoder.value(data.get("state"))), cell.actor.behaviour.pattern
    function: str | None
    if pattern is None:
        position = natural(data["position"], f"the position of {what}", 1)
        try:
            action = cell.choose(state)
        except Exception as error:
            raise cell.blame(error, "choose") from error
        function = None if action is None else action.name
    else:
        order = pattern.prefix + (pattern.cycle or (None,))
        position = natural(data["position"], f"the position of {what}", len(order))
        function = order[position]
    saved = _keyed(data.get("stages", {}), cell.cursors, f"the stages of {what}")
    stages = [
        natural(saved[name], f"a stage of {what}", 2**63 if n is None else n + 1)
        for name, cursor in cell.cursors.items()
        for n in [cursor.values.length]
    ]
    return CellState(
        function, position, natural(data["fired"], f"the firings of {what}"), state, stages
    )
