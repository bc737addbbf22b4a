"""Computing beforehand what has no form in integers but never changes, such as a parameter's cosine."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import replace

from flowgraph.model.netlist import Actor, Netlist
from flowgraph.model.parameter_rates import parameter_of
from flowgraph.model.stages import Varying
from flowgraph.model.tokens import Array, as_token
from flowgraph.model.walks import links_into, upstream
from flowgraph.scheduler.integer.conversion import Inexact, Period
from flowgraph.scheduler.integer.program import IntegerProgram
from flowgraph.scheduler.integer.recording import original_of, record_rounded
from flowgraph.scheduler.native.recording.packing import Packing
from flowgraph.scheduler.native.recording.record import Feed
from flowgraph.scheduler.tokens.machine import Machine


def next_period(
    machine: Machine,
    feeds: Sequence[Feed],
    samples: Sequence[Array],
    convert: Callable[[Period], IntegerProgram],
) -> tuple[IntegerProgram, Packing]:
    """Record and convert a period. If that fails, try again with the results of some nodes built in."""
    period, packing = record_rounded(machine, feeds, samples)
    try:
        return convert(period), packing
    except Inexact as inexact:
        if not (built_in := _to_build_in(machine.netlist, inexact.culprits)):
            raise
    values = {
        path: as_token(actor.behaviour.coefficients["value"])
        for actor in machine.cells
        if original_of(actor) in built_in and (path := parameter_of(original_of(actor)))
    }
    period, packing = record_rounded(machine, feeds, samples, built_in)
    return replace(convert(period), built_in=values), packing


def _to_build_in(rounded: Netlist, culprits: Container[Actor]) -> set[Actor]:
    """Those of the culprits whose results never change, and all that feed them.

    The actors are the user's, for which those of the netlist stand. A parameter is among them with
    all its copies, so that no part of a graph can get another value of it than the rest.
    """
    into = links_into(rounded)
    found: set[Actor] = set()
    for actor in rounded.actors:
        if original_of(actor) in culprits and _is_timeless(actor):
            feeders = upstream([actor], into)
            links = (link for each in feeders for link in into[each])
            if all(map(_is_timeless, feeders)) and all(
                x.source.actor and not x.initial for x in links
            ):
                found.update(map(original_of, feeders))
    paths = set(map(parameter_of, found)) - {None}
    return found | {x for x in map(original_of, rounded.actors) if parameter_of(x) in paths}


def _is_timeless(actor: Actor) -> bool:
    """Whether it gives the same tokens whenever it gets the same."""
    behaviour = original_of(actor).behaviour
    function, *others = behaviour.functions.values()
    varies = any(isinstance(value, Varying) for value in behaviour.coefficients.values())
    return not (others or function.stateful or varies)
