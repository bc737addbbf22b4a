"""Recording a user's function, which is right only if it depends on its arguments alone."""

from __future__ import annotations

import cmath
import contextlib
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Token, as_token, is_label, map_state
from flowgraph.scheduler.native.operations import Carry
from flowgraph.scheduler.native.program import SCALAR_TYPES
from flowgraph.scheduler.native.reach.provenance import is_flowgraphs, users_code_in
from flowgraph.scheduler.native.reach.rebinding import rebound
from flowgraph.scheduler.native.reach.rehearsal import rehearse
from flowgraph.scheduler.native.reach.surroundings import MEND, Surroundings
from flowgraph.scheduler.native.recording.tape import Tape

_SLACK = 1e-12  # of the largest entry, for sums that are taken in another order
_TRIED_ALIKE = 16  # functions with the same code, such as closures that a loop has made


def needs_checking(body: Callable[..., object]) -> bool:
    """Whether a node's function is not ours, or can call something that is not."""
    return not _is_ours(body) or bool(users_code_in(body))


def takes_parts(body: Callable[..., object]) -> bool:
    """Whether a function, or what it calls, asks for a real or an imaginary part."""
    code = getattr(getattr(body, "__func__", body), "__code__", None)
    names = set(code.co_names if code else ())
    with contextlib.suppress(Refusal):
        names |= Surroundings(body).names
    return not names.isdisjoint({"real", "imag"})


def _is_ours(body: Callable[..., object]) -> bool:
    return is_flowgraphs(getattr(body, "__func__", body))


class Checked:
    """A function that takes stand-ins only once it has been seen to behave on real tokens.

    Whatever it changes meanwhile is put back, so the token engine can take over as if nothing had
    been tried.
    """

    def __init__(self, body: Callable[..., object], tape: Tape) -> None:
        self.body, self.tape = body, tape
        self.surroundings: Surroundings | None = None
        self._traceable = body

    def __call__(self, *arguments: object) -> object:
        is_first = self.surroundings is None
        tokens = map_state(_plain, arguments)
        self.surroundings = _surroundings_of(self.body, tokens, self.surroundings)
        expected = self._call(self.body, tokens)
        if is_first and not _is_ours(self.body):
            self._traceable, found = self._choose(arguments, expected, self.surroundings)
            if self._needs_other_numbers(arguments):
                self._try_other_numbers(arguments)
        else:
            found = self._call(self._traceable, arguments)
        _check_agreement(expected, found)
        return _typed_like(expected, found)

    def _call(self, function: Callable[..., object], arguments: Sequence[object]) -> object:
        assert self.surroundings is not None
        return _watched_call(function, arguments, self.surroundings)

    def _choose(
        self, arguments: Sequence[object], expected: object, surroundings: Surroundings
    ) -> tuple[Callable[..., object], object]:
        """The function as it is, unless only its rebound copy keeps numpy from losing stand-ins."""
        found, failure = self._attempt(self.body, arguments)
        if failure is None and not self.tape.has_objects:
            return self.body, found
        copy = rebound(self.body, surroundings.names)
        found_by_copy, failure_of_copy = self._attempt(copy, arguments)
        if failure_of_copy is None and _agree(expected, found_by_copy):
            return copy, found_by_copy
        if failure is not None:
            raise failure_of_copy if isinstance(failure_of_copy, Refusal) else failure
        return self.body, found

    def _attempt(
        self, function: Callable[..., object], arguments: Sequence[object]
    ) -> tuple[object, Exception | None]:
        """The result of a call on stand-ins, or why there is none. The tape forgets that reason."""
        self.tape.begin_firing()
        try:
            found, failure = self._call(function, arguments), None
        except _Impure:
            raise
        except Exception as error:
            found, failure = None, error
        reason, self.tape.refusal = self.tape.refusal, None
        return found, failure if reason is None else Refusal(reason)

    def _needs_other_numbers(self, arguments: Sequence[object]) -> bool:
        """Of many functions with one code, the later ones need that only if they got some zero."""
        assert self.surroundings is not None
        code = frozenset(self.surroundings.code)
        self.tape.tried[code] += 1
        if self.tape.tried[code] <= _TRIED_ALIKE:
            return True
        leaves: list[object] = []
        map_state(leaves.append, arguments)
        return not all(_is_telling(x.value) for x in leaves if isinstance(x, Traced))

    def _try_other_numbers(self, arguments: Sequence[object]) -> None:
        """Signals often start at zero, where functions agree that otherwise do not."""
        tape, places = Tape(), itertools.count()
        rng = np.random.default_rng(0)

        def shifted(leaf: object) -> object:
            if not isinstance(leaf, Traced):
                return leaf
            if leaf.dtype.kind == "i":
                return tape.add(Carry(next(places)), leaf.value + 1)
            finite = leaf.value if np.isfinite(leaf.value).all() else np.nan_to_num(leaf.value)
            return tape.add(Carry(next(places)), finite + rng.uniform(0.25, 0.75, leaf.shape))

        others = map_state(shifted, tuple(arguments))
        try:
            expected = self._call(self.body, map_state(_plain, others))
            found = self._call(self._traceable, others)
        except _Impure:
            raise
        except Exception:
            return  # the numbers lie outside the function's domain
        if tape.refusal is None:
            _check_agreement(expected, found)


class _Impure(Refusal):
    """A function changes its surroundings."""


def call_rebound(body: Callable[..., object], arguments: Sequence[object]) -> object:
    """What a function's rebound copy makes of stand-ins. Only a pure function can be copied so."""
    tokens = map_state(_plain, arguments)
    surroundings = _surroundings_of(body, tokens, None)
    expected = _watched_call(body, tokens, surroundings)
    found = _watched_call(rebound(body, surroundings.names), arguments, surroundings)
    _check_agreement(expected, found)
    return found


def _surroundings_of(
    body: Callable[..., object], tokens: Sequence[object], known: Surroundings | None
) -> Surroundings:
    """Those of all the code if they can be watched, and otherwise those of the branches taken."""
    if known is not None:
        return known if known.blocks is None else rehearse(body, tokens, known.blocks)
    with contextlib.suppress(Refusal):
        return Surroundings(body)
    return rehearse(body, tokens, frozenset())


def _watched_call(
    function: Callable[..., object], arguments: Sequence[object], surroundings: Surroundings
) -> object:
    try:
        return function(*arguments)
    finally:
        if (changed := surroundings.change()) is not None:
            surroundings.restore()
            raise _Impure(f"it changes {changed!r}; {MEND}")


def _plain(value: object) -> object:
    if not isinstance(value, Traced):
        return value
    if type(value.value) in SCALAR_TYPES:
        return value.value
    return int(value.value) if value.dtype.kind == "i" and not value.ndim else _numbers(value)


def _is_telling(value: Token) -> bool:
    """Whether all entries are finite, and none is zero."""
    if not value.ndim:
        return bool(0 < abs(value.item()) < math.inf)
    return bool(value.all() and np.isfinite(value).all())


def _typed_like(expected: object, found: object) -> object:
    """``np.where`` gives an array even for one whole number, and a state holds that as a float."""
    if isinstance(expected, (tuple, list)) and isinstance(found, (tuple, list)):
        items = list(map(_typed_like, expected, found))
        return found._make(items) if hasattr(found, "_make") else type(found)(items)
    if isinstance(found, Traced) and type(expected) is np.ndarray and found.dtype != bool:
        return found.as_token()
    return found


def _numbers(token: Token) -> Token:
    """The value of a stand-in may be a stand-in of another tracer."""
    while isinstance(token, Traced):
        token = token.value
    return as_token(token)


def _check_agreement(expected: object, found: object) -> None:
    if not _agree(expected, found):
        raise Refusal(f"two calls on the same tokens differ; {MEND}")


def _agree(expected: object, found: object) -> bool:
    if isinstance(expected, (tuple, list)) and isinstance(found, (tuple, list)):
        return len(found) == len(expected) and all(map(_agree, expected, found))
    if expected is None or isinstance(expected, str):
        return bool(is_label(found) and found == expected)
    first, second = as_token(expected), _numbers(as_token(found))
    if (first.shape, first.dtype) != (second.shape, second.dtype):
        return False
    if first.tobytes() == second.tobytes():
        return True
    if not first.ndim and cmath.isclose(first.item(), second.item(), rel_tol=_SLACK):
        return True
    slack = _SLACK * np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return np.allclose(first, second, 0, slack, equal_nan=True)
