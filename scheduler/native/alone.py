"""One whole run straight from a plan's buffers, with no machine.

A search makes thousands of short runs, and even beside a million samples each call of Python shows.
So this path is kept short.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from flowgraph.loading import LazyModule
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.launches import buffers_with, launch_of, stages_of, whole_periods
from flowgraph.scheduler.native.pages import fetching_pages, room_for
from flowgraph.scheduler.native.plan import Plan, Values
from flowgraph.scheduler.results import Result, compiled_result

if TYPE_CHECKING:
    from flowgraph.scheduler.native.lowering import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.lowering.jit")


def run_again(
    plan: Plan, inputs: Mapping[str, Array], values: Values, steps: int | None, engine: str
) -> Result | None:
    """The result, if the plan has a recording that serves from the first period to the last."""
    periods = whole_periods(plan, inputs, steps) if engine != "tokens" else 0
    launch = launch_of(plan, inputs, values, engine, 0) if periods else None
    if launch is None:
        return None
    program, samples = launch.recording.program, []
    for feed, (kind, _) in zip(launch.feeds, program.inputs, strict=True):
        # The launch is for the shapes and types of these inputs.
        block = inputs[feed.name] if feed.actor is None else stages_of(plan, values, feed, periods)
        if block is None or block.shape[1:] != kind.shape or block.dtype != kind.dtype:
            return None
        samples.append(block)

    kernel = jit.compile_program(program, 1)
    kernel.expect_a_whole_run(is_search=plan.is_for_a_search)
    workspace, buffers = kernel.workspace(), buffers_with(plan, launch, values)
    workspace.take_state(buffers.carry.T)
    workspace.constants[:] = buffers.constants.T
    launch.idle.append(buffers)
    outputs = _outputs(workspace, samples, periods)
    kernel.give_back(workspace)
    if outputs is None:
        return None
    return compiled_result(periods, dict(zip(plan.netlist.outputs, outputs, strict=True)))


def _outputs(workspace: jit.Workspace, samples: list[Array], periods: int) -> list[Array] | None:
    """None if a check failed."""
    if (own := workspace.own_signals(periods)) is not None:
        for place, block in zip(own.inputs, samples, strict=True):
            place[...] = block
        done = workspace.run(own.located)
        outputs = [place.copy() for place in own.outputs]
    else:
        samples = [block if jit.is_loadable(block) else block.copy() for block in samples]
        room = room_for(workspace.kernel.program.outputs, periods)
        outputs = room.arrays
        with fetching_pages(room):
            done = workspace.run(workspace.kernel.locate_one(samples + outputs, periods))
    return outputs if done == periods else None
