"""The equations of one period of a linear graph in sympy, and their solution in z or s."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from flowgraph.algorithms.lti.algebra import Algebra
from flowgraph.algorithms.lti.delay_lines import state_delays
from flowgraph.model.errors import FlowgraphError, GraphError
from flowgraph.model.tokens import Token, as_token
from flowgraph.scheduler.native.recording.state import carried, replace_carried
from flowgraph.scheduler.sensitivity import signal_states
from flowgraph.scheduler.tokens.machine import Machine

_LONGEST_EXACT = 10**9  # a fraction with more digits than this is easier to read as a float


def transfer_matrix(
    machine: Machine, inputs: Mapping[str, tuple[int, ...]], lengths: Mapping[str, int], letter: str
) -> sympy.Expr | sympy.Matrix:
    """``C (z I - A)^-1 B + D`` of a machine at rest, with z**n for a delay in ``lengths``."""
    algebra, variable = Algebra(), sympy.Symbol(letter)
    parameters = {}
    for cell, path in machine.parameter_cells.items():
        if path == letter:
            raise GraphError(f"the parameter {path!r} has the name of the variable. Rename it.")
        parameters[path] = algebra.symbols(path, cell.constants["value"][0])
    machine.set_parameters(parameters)
    is_state = signal_states(machine)
    tokens = [
        algebra.symbols("x", as_token(token * 0), sympy.Dummy) if counts else token
        for token, counts in zip(carried(machine), is_state, strict=True)
    ]
    replace_carried(machine, iter(tokens))
    samples = {
        n: algebra.symbols("u", as_token(np.zeros(s)), sympy.Dummy) for n, s in inputs.items()
    }
    # A power of z enters as a symbol of its own, which keeps the degrees low while solving.
    powers = {length: sympy.Dummy() for length in lengths.values()}
    shifts = [powers.get(length, variable) for length in state_delays(machine, lengths)]

    def entries(these: Iterable[Token]) -> list[sympy.Expr]:
        return [entry for token in these for entry in algebra.expressions(token).ravel()]

    def states() -> list[sympy.Expr]:
        return entries(token for token, x in zip(carried(machine), is_state, strict=True) if x)

    before = states()
    machine.feed({name: [sample] for name, sample in samples.items()}, steps=1)
    _play(machine, algebra)
    rows = [z * x - after for z, x, after in zip(shifts, before, states(), strict=True)]
    outputs = entries(queue[0] for queue in machine.outputs.values())
    matrix = _eliminated(rows, outputs, before, entries(samples.values()))
    restore = {symbol: variable**length for length, symbol in powers.items()}
    matrix = matrix.applyfunc(lambda entry: _readable(entry.xreplace(restore), variable))
    return matrix[0, 0] if matrix.shape == (1, 1) else matrix


def _play(machine: Machine, algebra: Algebra) -> None:
    while machine.agenda.cells:
        actor = machine.agenda.cells[0].actor
        try:
            with np.errstate(all="ignore"):
                machine.fire()
        except FlowgraphError as error:
            raise GraphError(
                f"{actor}: {algebra.refusal or error.__cause__}. Make its result a parameter, or "
                "take the numbers with fg.Realization.from_graph."
            ) from error


def _eliminated(
    rows: list[sympy.Expr],
    outputs: list[sympy.Expr],
    states: list[sympy.Expr],
    inputs: list[sympy.Expr],
) -> sympy.Matrix:
    """The outputs as a matrix times the inputs, given that each of ``rows`` is zero."""
    n = len(states)
    table, constants = sympy.linear_eq_to_matrix(rows + outputs, states + inputs)
    if any(sympy.simplify(constant) != 0 for constant in constants):
        raise GraphError(
            "the graph adds a parameter to a signal, which is not linear. Make it an input."
        )
    # Exact arithmetic needs ratios of polynomials, so a term such as cos(w) becomes a symbol.
    terms = table.atoms(sympy.Function, sympy.Max, sympy.Min) | {
        power for power in table.atoms(sympy.Pow) if not power.exp.is_Integer
    }
    symbols = {term: sympy.Dummy() for term in terms}
    field = DomainMatrix.from_Matrix(table.xreplace(symbols)).to_field()
    result = field[n:, n:]
    if n:
        reduced, _ = field[:n, :].rref(method="GJ")
        result = result - field[n:, :n] * reduced[:, n:]
    return result.to_Matrix().xreplace({symbol: term for term, symbol in symbols.items()})


def _readable(ratio: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """A ratio of polynomials whose denominator has the leading number 1."""
    top, bottom = map(sympy.expand_mul, sympy.fraction(ratio))
    leading = max(sympy.Add.make_args(bottom), key=lambda term: term.as_coeff_exponent(variable)[1])
    scale = leading.as_coeff_Mul()[0]
    parts = [sympy.expand_mul(part / scale) for part in (top, bottom)]
    numbers = set().union(*(part.atoms(sympy.Rational) for part in parts))
    floats = {x: sympy.Float(float(x)) for x in numbers if x.q > _LONGEST_EXACT}
    top, bottom = (sympy.collect(part.xreplace(floats), variable) for part in parts)
    return top / bottom
