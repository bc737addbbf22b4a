"""The fields of the structs, from all phases of a run."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from flowgraph.files.exchange.c.floating import rings
from flowgraph.files.exchange.c.floating.expressions import Kind, Precision, Value
from flowgraph.files.exchange.c.floating.holdings import Place
from flowgraph.files.exchange.c.floating.period import Period
from flowgraph.files.exchange.c.module import Module, Struct
from flowgraph.model.errors import ShapeError, counted
from flowgraph.model.netlist import Link
from flowgraph.model.tokens import Token
from flowgraph.scheduler.native.program import Type


class Output(NamedTuple):
    """The samples of an output along axis 0, and fields for their number and shape if those change."""

    samples: Value
    counter: str | None
    sizes: str | None


class Held(NamedTuple):
    """What a place holds, and for a ring the field that says where its first row lies."""

    buffer: Value
    head: str | None

    @property
    def rows(self) -> Value:
        return self.buffer if self.head is None else rings.from_head(self.buffer, self.head)


class Fields:
    """Adds the fields to a module, and keeps the `Value` of each."""

    def __init__(self, module: Module, precision: Precision) -> None:
        self._module, self._precision = module, precision
        self.inputs: dict[str, Value] = {}
        self.outputs: dict[str, Output] = {}
        self.parameters: dict[str, Value] = {}
        self.held: dict[Place, Held] = {}

    def _field(self, struct: Struct, owner: str, name: str, kind: Type, remark: str = "") -> Value:
        numbers = Kind.COMPLEX if kind.is_complex else Kind.REAL
        field = struct.add(self._precision.type_of(numbers), name, kind.shape, remark)
        return Value.stored(owner + field, kind.shape, numbers)

    def _port(self, struct: Struct, owner: str, name: str, samples: Type) -> Value:
        """A port has an axis of samples only if a period has several."""
        rate, *shape = samples.shape
        if rate == 1:
            return self._field(
                struct, owner, name, samples._replace(shape=tuple(shape))
            ).as_only_row()
        return self._field(struct, owner, name, samples, f"{counted(rate, 'sample')} a step")

    def add_inputs(self, samples: Mapping[str, Token]) -> None:
        for name, block in samples.items():
            self.inputs[name] = self._port(self._module.inputs, "in->", name, Type.of(block))

    def add_parameters(self, values: Mapping[str, Token]) -> None:
        struct = self._module.parameters
        for path, value in values.items():
            self.parameters[path] = self._field(struct, "state->parameters.", path, Type.of(value))

    def add_output(self, name: str, periods: Sequence[Period]) -> None:
        struct = self._module.outputs
        kinds = [each.steps[each.writes[name]].type for each in periods if name in each.writes]
        shapes = list(dict.fromkeys(kind.shape[1:] for kind in kinds)) or [()]
        if others := [x for x in shapes if len(x) != len(shapes[0])]:
            raise ShapeError(
                f"the output {name!r} has the shape {shapes[0]} at first, and later {others[0]}. Give "
                "each state and delay an initial value with the shape of its signal."
            )
        counts = {kind.shape[0] for kind in kinds} | ({0} if len(kinds) < len(periods) else set())
        largest = (max(counts), *map(max, zip(*shapes, strict=True)))
        widest = Type(largest, any(kind.is_complex for kind in kinds))
        samples, counter, sizes = self._port(struct, "out->", name, widest), None, None
        if len(counts) > 1:
            counter = "out->" + struct.add("int", f"{name} count", (), "the samples of this step")
        if len(shapes) > 1:
            remark = "the part that this step has filled"
            sizes = "out->" + struct.add("int", f"{name} shape", (len(shapes[0]),), remark)
        self.outputs[name] = Output(samples, counter, sizes)

    def add_state(self, periods: Sequence[Period], shifting: Collection[Place]) -> None:
        is_complex = {place: x.dtype.kind == "c" for place, x in periods[0].initial.items()}
        for period in periods:
            for place, value in period.initial.items():
                is_complex[place] = is_complex.get(place, False) or value.dtype.kind == "c"
            for place, step in period.following.items():
                is_complex[place] = is_complex.get(place) or period.steps[step].type.is_complex
        struct = self._module.state
        for place in is_complex:
            remarks = (
                [f"on its way to {place.holder.target}"] if isinstance(place.holder, Link) else []
            )
            remarks += ["a ring buffer"] if place in shifting else []
            kind = Type(place.shape, is_complex[place])
            buffer = self._field(struct, "state->", place.name, kind, "; ".join(remarks))
            head = (
                "state->" + struct.add("int", f"{place.name} head") if place in shifting else None
            )
            self.held[place] = Held(buffer._replace(reads=frozenset([place])), head)
