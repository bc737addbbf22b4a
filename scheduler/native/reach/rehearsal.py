"""The surroundings of just those branches of a function that are taken.

``if verbose: print(x)`` does no harm while the flag is off. Code that compiles cannot branch on the
data, so the branches that one sample takes are those that all take. They are found by a call in
which each new branch is searched before it runs, and which stops short of a harmful one.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Sequence
from types import FrameType
from typing import TYPE_CHECKING

from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.scheduler.native.reach.provenance import Blocks, block_at, is_users_frame
from flowgraph.scheduler.native.reach.surroundings import Surroundings

if TYPE_CHECKING:
    from _typeshed import TraceFunction


class _Stop(BaseException):
    """Ends the call, past any ``except Exception`` in it."""


def rehearse(
    body: Callable[..., object], arguments: Sequence[object], known: Blocks
) -> Surroundings:
    """The surroundings of the ``known`` blocks and of those that this call runs.

    Whatever the call changes is put back. Raises `Refusal` as `Surroundings` does.
    """
    blocks, searches, is_followed = known, [Surroundings(body, known)], False

    def on_call(frame: FrameType, event: str, _: object) -> TraceFunction | None:
        if not is_users_frame(frame):
            return None
        frame.f_trace = on_step
        frame.f_trace_opcodes = True
        return on_step

    def on_step(frame: FrameType, event: str, _: object) -> TraceFunction:
        nonlocal blocks, is_followed
        is_followed = is_followed or event == "opcode"
        if (block := block_at(frame.f_code, frame.f_lasti)) not in blocks:
            blocks |= {block}
            try:
                searches.append(Surroundings(body, blocks))
            except Refusal as refusal:
                raise _Stop(str(refusal)) from None
        return on_step

    debugger = sys.gettrace()
    if own_frame := inspect.currentframe():  # Python 3.12 wants to be asked before tracing starts
        own_frame.f_trace_opcodes = True
    sys.settrace(on_call)
    try:
        body(*arguments)
    except _Stop as stop:
        raise Refusal(str(stop)) from None
    finally:
        sys.settrace(debugger)
        for search in reversed(searches):
            search.restore()
    # An interpreter that reports no instructions leaves it open which branches were taken.
    return Surroundings(body, blocks if is_followed else None)
