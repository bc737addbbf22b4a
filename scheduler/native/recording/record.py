"""Recording: play one period of the token game with stand-ins, and then take it back."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, TypeAlias, cast

from flowgraph.model.collecting import uncollected
from flowgraph.model.errors import FlowgraphError
from flowgraph.model.netlist import Actor
from flowgraph.model.stages import Varying
from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Leaf, Token, frozen, is_label, map_state, symbolics
from flowgraph.scheduler.native.operations import Carry, Constant, Read
from flowgraph.scheduler.native.passes.lines import echoes
from flowgraph.scheduler.native.program import Program, Signal, Type, simplify
from flowgraph.scheduler.native.reach.surroundings import Surroundings
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.native.recording.packing import Packing, crowded_edge
from flowgraph.scheduler.native.recording.purity import Checked, needs_checking
from flowgraph.scheduler.native.recording.stand_ins import StandIns
from flowgraph.scheduler.native.recording.tape import Tape
from flowgraph.scheduler.native.recording.widening import turning_complex, turning_into_arrays
from flowgraph.scheduler.tokens.cells import Action, Cell
from flowgraph.scheduler.tokens.machine import Machine, Snapshot


class Unsteady(Exception):
    """This period does not end as it began, so it cannot be the body of a loop."""


class Counting(Unsteady):
    """Only labels in a state differ, which compiled code has to take as fixed."""

    def __init__(self, reason: str, actor: Actor) -> None:
        super().__init__(reason)
        self.actor = actor


class _Repack(Exception):
    """The period may end as it began if the state is carried in another way."""

    def __init__(self, packing: Packing, otherwise: Unsteady) -> None:
        self.packing, self.otherwise = packing, otherwise


class Culpable(Refusal):
    """A refusal that one actor is the cause of, so that the others may still compile."""

    def __init__(self, reason: str, actor: Actor) -> None:
        super().__init__(reason)
        self.actor = actor


class Feed(NamedTuple):
    """Samples that enter in each period: from an input, or from an actor's coefficient."""

    actor: Actor | None
    name: str
    rate: int


class Recording(NamedTuple):
    """A period's program, and the values of its coefficients, end to end."""

    program: Program
    constants: Array
    surroundings: list[Surroundings]  # of the users' functions, whose values the program holds
    packing: Packing

    def is_outdated(self) -> bool:
        """Whether something that a user's function reads has changed since."""
        return any(each.change() is not None for each in self.surroundings)


class Recorded(Varying):
    """The stand-ins for one period of a coefficient."""

    def __init__(self, first: int, symbols: list[Traced]) -> None:
        self.first, self.symbols = first, symbols

    def at(self, stage: int) -> Traced:
        return self.symbols[stage - self.first]

    def alike(self, stage: int, most: int) -> int:
        return min(most, self.first + len(self.symbols) - stage)


Preparation: TypeAlias = Callable[[Machine, Tape], list[Checked]]
"""Makes the functions of a machine ready for stand-ins, and returns those of users."""


@uncollected()
def record(
    machine: Machine,
    feeds: Sequence[Feed],
    samples: Sequence[Array],
    prepare: Preparation | None = None,
) -> Recording:
    """Record the period that a stalled machine would run next, given its samples.

    The machine is left as it was.
    """
    packing, otherwise = Packing(), None
    while True:
        try:
            return _record(machine, feeds, samples, packing, prepare or check_users_functions)
        except _Repack as repack:
            packing, otherwise = repack.packing, otherwise or repack.otherwise
        except (Refusal, Unsteady) as failure:
            if otherwise is None:
                raise
            if isinstance(otherwise, Counting) and isinstance(failure, Refusal):
                reason = f"{otherwise}, and so is data. {failure}"
                raise Counting(reason, otherwise.actor) from None
            raise otherwise from None


def _record(
    machine: Machine,
    feeds: Sequence[Feed],
    samples: Sequence[Array],
    packing: Packing,
    prepare: Preparation,
) -> Recording:
    if (link := crowded_edge(machine)) is not None:
        raise Unsteady(f"the many tokens on {link} differ in shape or type")
    tape, present = Tape(is_only_run=True), packing.carries(machine)
    if not all(x.ndim for x in present) and any(x.ndim > 1 for x in samples):
        tape.seen_as_scalars = set()
    with _on_trial(machine, tape) as start:
        checked = prepare(machine, tape)
        carried = [tape.add(Carry(k), x) for k, x in enumerate(present)]
        stand_ins = StandIns(machine, packing, carried)
        tape.from_counters.update(range(len(packing.counters)))
        constants = _stand_in_for_constants(machine, tape)
        machine.feed(_stand_in_for_samples(machine, tape, feeds, samples), steps=1)
        play(machine, tape)
        writes = [[tape.lift(token) for token in queue] for queue in machine.outputs.values()]
        _check_ending(start, stand_ins, tape, writes)
        carries = tuple(tape.lift(token).note for token in stand_ins.following())
    program = Program(
        steps=tuple(tape.steps),
        inputs=tuple(Signal(Type.of(x[0]), f.rate) for f, x in zip(feeds, samples, strict=True)),
        outputs=tuple(map(_output, machine.outputs, writes)),
        writes=tuple(tuple(symbol.note for symbol in symbols) for symbols in writes),
        carries=carries,
        constant_doubles=len(constants),
    )
    program = simplify(program)
    if not packing.counters and _starts_in_its_cycle(machine) and echoes(program, present):
        first = packing.carries(Machine(machine.netlist, machine.pacing))
        if [x.shape for x in first] == [x.shape for x in present]:
            program = replace(program, echoes=echoes(program, first, present))
    surroundings = [each.surroundings for each in checked if each.surroundings is not None]
    return Recording(program, constants, surroundings, packing)


@contextmanager
def _on_trial(machine: Machine, tape: Tape) -> Iterator[Snapshot]:
    """Put back all that a recording changes in a machine, and close the tape."""
    start, cells = machine.snapshot(), machine.cells.values()
    actions = [action for cell in cells for action in cell.actions.values()]
    holders = [holder for cell in cells for holder in cell.constants.values()]
    cursors = [cursor for cell in cells for cursor in cell.cursors.values()]
    bodies, constants = [x.body for x in actions], [x[0] for x in holders]
    coefficients = [x.values for x in cursors]
    try:
        yield start
    finally:
        tape.closed = True
        for action, body in zip(actions, bodies, strict=True):
            action.body = body
        for cursor, values in zip(cursors, coefficients, strict=True):
            cursor.values = values
        machine.restore(start)
        for holder, constant in zip(holders, constants, strict=True):
            holder[0] = constant


def _starts_in_its_cycle(machine: Machine) -> bool:
    """Whether every period that a machine has run so far did the same."""
    return not any(rhythm and rhythm.prefix for rhythm in machine.pacing.rates.rhythms.values())


def _stand_in_for_constants(machine: Machine, tape: Tape) -> Array:
    """Replace the constant coefficients, and return the buffer that holds their values."""
    constants, offset = [], 0
    for cell in machine.cells.values():
        for holder in cell.constants.values():
            constants.append(holder[0])
            holder[0] = tape.add(Constant(offset), holder[0])
            offset += Type.of(constants[-1]).doubles
    return state.pack(constants)


def _stand_in_for_samples(
    machine: Machine, tape: Tape, feeds: Sequence[Feed], samples: Sequence[Array]
) -> dict[str, list[Token]]:
    """Replace the varying coefficients, and return the stand-ins for the inputs."""
    inputs: dict[str, list[Token]] = {}
    for signal, (feed, block) in enumerate(zip(feeds, samples, strict=True)):
        tokens = enumerate(frozen(block[: feed.rate]))
        symbols = [tape.add(Read(signal, sample), token) for sample, token in tokens]
        if feed.actor is None:
            inputs[feed.name] = list(symbols)
        else:
            cursor = machine.cells[feed.actor].cursors[feed.name]
            cursor.values = Recorded(cursor.stage, symbols)
    return inputs


def check_users_functions(machine: Machine, tape: Tape) -> list[Checked]:
    """Have each function that is not ours tried on tokens before it takes stand-ins."""
    checked: dict[int, Checked | None] = {}  # a function that is placed many times is searched once
    for cell in machine.cells.values():
        for action in cell.actions.values():
            key = id(action.function.body)
            if key not in checked:
                checked[key] = Checked(action.body, tape) if needs_checking(action.body) else None
            action.body = checked[key] or action.body
    return list(filter(None, checked.values()))


def play(machine: Machine, tape: Tape) -> None:
    """Fire until nothing can. Whatever goes wrong is a `Refusal` that names the node."""
    while machine.agenda.cells:
        cell: Cell = machine.agenda.cells[0]
        action: Action | None = cell.action
        assert action is not None
        try:
            tape.begin_firing()
            held = cell.state
            arguments, _ = machine.fire()
            if tape.seen_as_scalars is not None and not _spreads(cell, action):
                seen = cast("Iterator[Traced]", symbolics([held, arguments]))
                tape.seen_as_scalars.update(each.note for each in seen if not each.ndim)
            if tape.refusal is not None:
                raise Refusal(tape.refusal)
        except (FlowgraphError, Refusal) as error:
            cause = error.__cause__ or error
            reason = cause if isinstance(cause, Refusal) else tape.refusal or repr(cause)
            where = f"{cell.actor}, function {action.name!r}"
            raise Culpable(f"{where}: {reason}", cell.actor) from error


def _spreads(cell: Cell, action: Action) -> bool:
    """A user's subclass of one of our nodes may do otherwise than that."""
    return cell.actor.behaviour.traits.spreads and not isinstance(action.body, Checked)


def _check_ending(
    start: Snapshot, stand_ins: StandIns, tape: Tape, writes: list[list[Traced]]
) -> None:
    """`check_steady`, which also looks for another packing in which the period may be steady."""
    machine, packing = stand_ins.machine, stand_ins.packing
    if counters := stand_ins.new_counters():
        actor = list(machine.cells)[counters[0][0]]
        counting = Counting(f"a whole number in the state of {actor} changes", actor)
        raise _Repack(Packing(packing.counters + counters), counting)
    try:
        check_steady(start, machine, stand_ins.before, stand_ins.layout(has_played=True))
    except Unsteady as unsteady:
        if (wider := _wider_packing(stand_ins, tape, writes)) != packing:
            raise _Repack(wider, unsteady) from None
        raise


def _wider_packing(stand_ins: StandIns, tape: Tape, writes: list[list[Traced]]) -> Packing:
    """The packing in which the carries have the shapes, or else the types, that they will get."""
    packing = stand_ins.packing
    if packing.widened or not stand_ins.has_kept_shapes(or_spread=True):
        return packing
    carries = [tape.lift(token).note for token in stand_ins.following()]
    steps, written = list(tape.steps), {symbol.note for symbols in writes for symbol in symbols}
    if stand_ins.has_kept_shapes():
        return packing._replace(widened=turning_complex(steps, carries, written))
    if packing.spread or tape.seen_as_scalars is None:
        return packing
    noticed = written | tape.seen_as_scalars
    return packing._replace(spread=turning_into_arrays(steps, carries, noticed))


def check_steady(
    start: Snapshot, machine: Machine, before: Sequence[Hashable], after: Sequence[Hashable]
) -> None:
    """Raise `Unsteady` unless a machine is one period on, and its layout is as it was before."""
    saved, firings = (
        dict(zip(machine.cells, start.cells, strict=True)),
        machine.pacing.rates.firings_of,
    )
    for actor, cell in machine.cells.items():
        if cell.fired - saved[actor].fired != firings[actor]:
            raise Unsteady(f"{actor} has not settled into its cycle")
    if before == after:
        return
    for place, old, new in zip([*machine.cells, *machine.inner], before, after, strict=True):
        if old == new:
            continue
        if isinstance(place, Actor):
            if saved[place].position != machine.cells[place].position:
                raise Unsteady(f"{place} has not settled into its cycle")
            states = (saved[place].state, machine.cells[place].state)
            if map_state(_kind, states[0]) == map_state(_kind, states[1]):
                raise Counting(
                    f"a whole number or string in the state of {place} changes from one period to "
                    "the next; count with floats, such as state = 0.0",
                    place,
                )
        raise Unsteady(f"what {place} holds changes shape or type from one period to the next")


def _kind(leaf: Leaf) -> Type | None:
    return None if is_label(leaf) or state.is_whole(leaf) else Type.of(cast("Token", leaf))


def _output(name: str, samples: Sequence[Token]) -> Signal:
    kinds = [Type.of(sample) for sample in samples] or [Type((), False)]
    if len({kind.shape for kind in kinds}) > 1:
        raise Unsteady(f"the output {name!r} changes shape within a period")
    return Signal(max(kinds), len(samples))
