"""The backward pass of a gradient, as a graph that can be drawn, run and saved."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function, Node, numbered, uses
from flowgraph.model.paths import Parameters
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant as Source
from flowgraph.scheduler.native import operations
from flowgraph.scheduler.native.kernels.ufuncs import REAL
from flowgraph.scheduler.native.operations import Carry, Constant, Literal, Operation, Read
from flowgraph.scheduler.native.program import Step, Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.reverse.diagram import Diagrammed, diagrammed
from flowgraph.scheduler.reverse.gradient import task_of
from flowgraph.scheduler.reverse.replay import computed
from flowgraph.scheduler.tokens.intake import Inputs

_OPERATORS: dict[str, Callable[..., Wire]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "power": operator.pow,
    "power_or_root": operator.pow,
}
_KINDS = (
    "Accumulate Cholesky Convolution Determinant Elementwise Gather LookUp Matmul Reduce Solve "
    "SortingOrder Substitute Triangularize"
).split()


def backward_pass(
    graph: Graph,
    inputs: Inputs | None = None,
    *,
    of: str = "loss",
    parameters: Parameters | None = None,
    steps: int | None = None,
) -> Graph:
    """The graph through which `gradient` takes a run backward: the transpose of its linearization.

    Every edge is reversed, forks and sums trade places, and each curve has become a gain: its
    slope at that sample. The part ``forward`` works those slopes out.

    Parameters
    ----------
    graph, inputs, of, parameters, steps
        As for `gradient`. The inputs only give the shapes. Where the periods of a run differ, as
        after the prefix of a trace, the graph is that of the most of them.

    Returns
    -------
    Graph
        It takes its signals last sample first: ones for ``d loss``, and those inputs and states of
        the forward run that the slopes depend on, under their own names. It has an output such as
        ``d r`` for each parameter, whose sum over time is the derivative by that parameter.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> x = g.state(name="x")
    >>> x.next = g.parameter("a", 0.5) * x + g.input("u")
    >>> g.output("loss", x)
    >>> back = fg.backward_pass(g, {"u": [1, 0, 0, 0]})
    >>> states = fg.run(g, {"u": [1, 0, 0, 0]}, probe=["x"])["x"]
    >>> fg.run(back, {"d loss": [1, 1, 1, 1], "x": states[::-1]})["d a"]
    array([0. , 0.5, 1.5, 0. ])
    """
    task = task_of(graph, inputs, of, parameters, steps)
    return _Wiring(diagrammed(task), task.parameters, f"{graph.name} backward").graph


class ProgramStep(Node):
    """An operation of a recorded program that no operator on wires stands for."""

    def __init__(
        self,
        kind: str,
        settings: Mapping[str, object],
        shape: Sequence[int],
        is_complex: bool,
        count: int,
    ) -> None:
        if kind not in _KINDS or settings.get("name", "add") not in REAL or not 0 < count < 2**16:
            raise DataError(f"{kind!r} with {settings} is no step of a program.")
        self.title, self.count = str(settings.get("name", kind)).lower(), count
        if kind == "Gather":
            settings = {"numbers": np.asarray(settings["numbers"], np.int64).tobytes()}
        self.operation: Operation = getattr(operations, kind)(**settings)
        self.type = Type(tuple(shape), is_complex)

    @property
    def label(self) -> str:
        return self.title

    def functions(self) -> Mapping[str, Function]:
        return {"compute": Function(self._compute, uses(numbered("in", self.count)), uses("out"))}

    def _compute(self, *operands: Token) -> Token:
        return computed(self.operation, self.type, operands)


class _Wiring:
    """Builds the graph. What depends on a weight lies at its top, and the rest inside ``forward``."""

    def __init__(self, back: Diagrammed, parameters: Mapping[str, Token], name: str) -> None:
        self.graph, self._back, self._steps = Graph(name), back, back.program.steps
        self._parameters = parameters
        self._values: dict[int, Wire | Array] = {}
        self._inputs: dict[str, Wire] = {}
        self._states: dict[int, Wire] = {}
        inner = self._forward_steps()
        for position, step in enumerate(self._steps):
            if not step.operands:
                self._values[position] = self._leaf(step)
        for position, step in enumerate(self._steps):
            if step.operands and position not in inner and not self._varies[position]:
                self._values[position] = _wire_for(self.graph, step, self._steps, self._values)
        self._add_forward(inner)
        for position, step in enumerate(self._steps):
            if position not in self._values and position not in inner:
                self._values[position] = _wire_for(self.graph, step, self._steps, self._values)
        for k, wire in self._states.items():
            wire.next = _as_wire(self.graph, self._values[back.program.carries[k]])
        for path, (position,) in zip(parameters, back.program.writes, strict=True):
            self.graph.output(_plain(f"d {path}"), _as_wire(self.graph, self._values[position]))

    def _forward_steps(self) -> list[int]:
        """The computed steps that vary with the forward run alone."""
        is_weight: list[bool] = []
        self._varies: list[bool] = []
        for operation, _, operands in self._steps:
            is_own = isinstance(operation, Carry) or operation == self._back.seed
            is_weight.append(is_own or any(is_weight[x] for x in operands))
            self._varies.append(operation.varies or any(self._varies[x] for x in operands))
        steps = enumerate(self._steps)
        return [k for k, step in steps if step.operands and self._varies[k] and not is_weight[k]]

    def _add_forward(self, positions: list[int]) -> None:
        inner, steps, own = Graph("forward"), self._steps, set(positions)
        taken = sorted({x for k in positions for x in steps[k].operands} - own)
        wires = {x: value for x in taken if isinstance(value := self._values[x], Wire)}
        names = {wire: name for name, wire in self._inputs.items()}
        values = dict(self._values)
        for k, (x, wire) in enumerate(wires.items()):
            values[x] = inner.input(f"{names[wire]}[k]" if wire in names else f"in{k}")
        for position in positions:
            values[position] = _wire_for(inner, steps[position], steps, values)
        needed = {x for k, step in enumerate(steps) if k not in own for x in step.operands}
        given = {f"slope {k}": x for k, x in enumerate(sorted(needed & own), 1)}
        for name, position in given.items():
            inner.output(name, values[position])
        if given:
            placed = self.graph.add(inner, *wires.values(), name="forward")
            self._values |= {position: placed[name] for name, position in given.items()}

    def _leaf(self, step: Step) -> Wire | Array:
        back, (operation, kind, _) = self._back, step
        match operation:
            case Carry(k):
                zeros: Array = np.zeros(kind.shape, kind.dtype)
                self._states[k] = self.graph.state(zeros, name=_plain(f"d {back.carries[k]}"))
                return self._states[k]
            case Read(signal, sample):
                name = _plain(back.signals[signal])
                if name not in self._inputs:
                    self._inputs[name] = self.graph.input(name)
                is_single = back.program.inputs[signal].rate == 1
                return self._inputs[name] if is_single else self._inputs[name][sample]
            case Constant(offset) if offset in back.parameters:
                path = back.parameters[offset]
                return self.graph.parameter(_plain(path), self._parameters[path])
            case Constant(offset):
                return next(state.unpack(back.constants[offset:], [kind]))
        assert isinstance(operation, Literal)
        return computed(operation, kind, [])


def _wire_for(
    graph: Graph, step: Step, steps: Sequence[Step], values: Mapping[int, Wire | Array]
) -> Wire | Array:
    """Add the node for a step: one of the usual ones, if that does the same."""
    operation, kind, positions = step
    operands, shapes = [values[x] for x in positions], {steps[x].type.shape for x in positions}
    numbers = [x for x in operands if not isinstance(x, Wire)]
    if len(numbers) == len(operands):
        return computed(operation, kind, numbers)
    if isinstance(operation, operations.Matmul):
        product: Wire = operator.matmul(*operands)
        return product
    if isinstance(operation, operations.Elementwise) and operation.name in _OPERATORS:
        scales = operation.name not in ("add", "subtract") and shapes == {(), kind.shape}
        if scales or shapes == {kind.shape}:
            return _OPERATORS[operation.name](*operands)
    settings: dict[str, object] = dict(vars(operation))
    if isinstance(operation, operations.Gather):
        picks = settings["numbers"] = np.frombuffer(operation.numbers, np.int64).tolist()
        source = steps[positions[0]].type
        if not kind.shape and len(source.shape) == 1 and source.is_complex == kind.is_complex:
            entry: Wire | Array = operands[0][picks[0] - 1]
            return entry
    node = ProgramStep(
        type(operation).__name__, settings, kind.shape, kind.is_complex, len(operands)
    )
    result: Wire = graph.add(node, *(_as_wire(graph, x) for x in operands)).out
    return result


def _as_wire(graph: Graph, value: Wire | Array) -> Wire:
    return value if isinstance(value, Wire) else graph.add(Source(value)).out


def _plain(path: str) -> str:
    """A path as one name."""
    return path.replace("/", " ").replace(".", " ")
