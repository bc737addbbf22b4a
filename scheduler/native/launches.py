"""What a whole run needs to start with no machine: a launch, its numbers and its coefficients."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from flowgraph.model.stages import VaryingTokens
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.driver import Driver
from flowgraph.scheduler.native.plan import Buffers, Launch, Plan, Value, Values
from flowgraph.scheduler.native.recording.record import Feed
from flowgraph.scheduler.tokens.intake import Intake


def whole_periods(plan: Plan, inputs: Mapping[str, Array], steps: int | None) -> int:
    """The length of a run, if that is one whole number of periods for every input. Else 0."""
    rates, periods = plan.pacing.input_rates, steps
    if inputs.keys() != rates.keys() or len(plan.pacing.timed_inputs) < len(rates):
        return 0
    for name, samples in inputs.items():
        own, rest = divmod(len(samples), rates[name])
        if rest or periods not in (None, own):
            return 0
        periods = own
    return max(0, periods or 0)


def kind_of(value: Value) -> Hashable:
    """All of a value that a recording depends on."""
    if not isinstance(value, np.ndarray) and isinstance(value, VaryingTokens):
        return "varying", value.alike(0, 1) and kind_of(value.at(0))
    return value.shape, value.dtype


def launch_of(
    plan: Plan, inputs: Mapping[str, Array], values: Values, engine: str, periods: int
) -> Launch | None:
    """The launch for numbers of these types. So many ``periods`` count towards making one."""
    if not (periods or plan.recordings):
        return None
    key = (
        *[(name, samples.shape[1:], samples.dtype) for name, samples in inputs.items()],
        *values,
        *[(x.shape, x.dtype) if type(x) is np.ndarray else kind_of(x) for x in values.values()],
    )
    if key in plan.launches:
        launch = plan.launches[key]
        if launch is None or not launch.recording.is_outdated():
            return launch
    launch, is_settled = Driver(Intake(plan.machine(values)), engine, plan).launch(inputs, periods)
    if is_settled:
        plan.launches[key] = launch
    return launch


def buffers_with(plan: Plan, launch: Launch, values: Values) -> Buffers:
    """The buffers that a run starts from. The caller puts them back among the launch's ``idle``."""
    try:
        buffers = launch.idle.pop()
    except IndexError:
        buffers = Buffers(plan, launch, values)
    for name, given in values.items():
        for view in buffers.views[name]:
            view[...] = given
    return buffers


def stages_of(plan: Plan, values: Values, feed: Feed, periods: int) -> Array | None:
    """What a varying coefficient brings in so many periods, if that makes one array."""
    assert feed.actor is not None
    name, count = feed.actor.path[-1], periods * feed.rate
    is_given = name in values and name not in plan.defaults
    varying = values[name] if is_given else feed.actor.behaviour.coefficients[feed.name]
    assert isinstance(varying, VaryingTokens)
    blocks, start = [], 0
    while start < count and (alike := varying.alike(start, count - start)):
        blocks.append(varying.block(start, alike))
        start += alike
        if len(blocks) > 1 and start < count:
            return None  # drawn as it is needed, which the driver does in little memory
    if len({block.shape[1:] for block in blocks}) != 1:
        return None
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
