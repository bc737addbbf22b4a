"""What a node computes, as a formula in the names of its operands."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from flowgraph import nodes
from flowgraph.model.node import Node
from flowgraph.model.operators.apply import INFIX, SIGNS, Apply, Operand
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.stages import Settings
from flowgraph.view.diagram.text import scripted

RELATION, SUM, PRODUCT, POWER, ATOM = range(5)
"""How tightly a formula binds."""

_PRODUCTS = ("divide", "floor_divide", "remainder")


class Term(NamedTuple):
    """A formula, and how tightly it binds."""

    text: str
    binding: int = ATOM

    @classmethod
    def of(cls, text: str) -> Term:
        """A name or a number. One with a sign or a space in it needs brackets like a sum."""
        is_word = text.startswith(("[", "$")) or not re.search(r"(?<!\de)[-+ ]", text[1:])
        return cls(text, SUM if not is_word else PRODUCT if text.startswith("-") else ATOM)

    def within(self, binding: int) -> str:
        """The text, in brackets if it binds less tightly than asked."""
        return self.text if self.binding >= binding else f"({self.text})"


def coefficient_terms(node: Node) -> dict[str, Term]:
    """A node's coefficients, by port."""
    return {
        port: Term.of(coefficient_label(value))
        for port, value in node.coefficients.items()
        if not isinstance(value, Settings)
    }


def formula(node: object, operands: Mapping[str, Term]) -> Term | None:
    """The one result of a node, given a term for each input; None if there is no formula for it."""
    if not isinstance(node, Node):
        return None
    terms = coefficient_terms(node) | dict(operands)
    match node:
        case nodes.Sum():
            return _sum(node.signs, [terms[f"in{k}"] for k in range(len(node.signs))])
        case nodes.Gain():
            order = ("gain", "inp") if node.side == "left" else ("inp", "gain")
            return _product(*(terms[port] for port in order))
        case nodes.Slice() | nodes.Transpose():
            return Term(terms["inp"].within(ATOM) + suffix(node))
        case nodes.TriangularSolve():
            return _product(Term(terms["matrix"].within(ATOM) + "⁻¹"), terms["inp"])
        case nodes.Block():
            rows = (", ".join(terms[x].text if x else "0" for x in row) for row in node.layout)
            return Term(f"[{'; '.join(rows)}]")
        case Apply():
            return _call(node, terms)
    return None


def suffix(node: nodes.Slice | nodes.Transpose) -> str:
    """What a slice or a transpose adds behind its operand."""
    if isinstance(node, nodes.Slice):
        return node.label
    return scripted("H" if node.conjugate else "T", "^")


def _sum(signs: str, terms: list[Term]) -> Term:
    pieces = [
        f"+ {term.within(SUM)}" if sign == "+" else f"\N{MINUS SIGN} {term.within(PRODUCT)}"
        for sign, term in zip(signs, terms, strict=True)
    ]
    return Term(" ".join(pieces).removeprefix("+ "), SUM)


def _product(left: Term, right: Term) -> Term:
    second = right.within(ATOM if right.text.startswith("-") else PRODUCT)
    if left.text == "-1":
        return Term(f"-{second}", PRODUCT)
    return Term(f"{left.within(PRODUCT)}·{second}", PRODUCT)


def _call(node: Apply, terms: Mapping[str, Term]) -> Term:
    arguments = [_argument(argument, terms) for argument in node.arguments]
    if node.function == "power":
        base, exponent = arguments[0].within(ATOM), arguments[1]
        if re.fullmatch(r"-?\d+", exponent.text):
            return Term(base + scripted(exponent.text, "^"), POWER)
        return Term(f"{base}^{exponent.within(ATOM)}", POWER)
    if node.function in INFIX:
        binding = PRODUCT if node.function in _PRODUCTS else RELATION
        left, right = arguments[0].within(max(binding, SUM)), arguments[1].within(binding + 1)
        return Term(f"{left} {INFIX[node.function]} {right}", binding)
    options = [f"{name}={_argument(value, terms).text}" for name, value in node.options.items()]
    sign = SIGNS.get(node.function, node.name)
    if "·" in sign and len(arguments) == 1 and not options:
        bracketed = sign.replace("(·)", arguments[0].within(ATOM))
        return (
            Term(bracketed, POWER)
            if bracketed != sign
            else Term(sign.replace("·", arguments[0].text))
        )
    listed = ", ".join([*(argument.text for argument in arguments), *options])
    return Term(f"{node.name if '·' in sign else sign}({listed})")


def _argument(value: object, terms: Mapping[str, Term]) -> Term:
    if isinstance(value, Operand):
        return terms[value.port]
    if isinstance(value, list | tuple):
        if len(value) > 6 and all(isinstance(item, int | float) for item in value):
            return Term.of(coefficient_label(np.asarray(value)))
        return Term(f"[{', '.join(_argument(item, terms).text for item in value)}]")
    return Term.of(f"{value:g}" if isinstance(value, float) else str(value) or "''")
