"""Putting long chains of registers into memories."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from flowgraph.files.exchange.verilog.circuit import Circuit, Signal, Stored

SHORTEST_MEMORY = 32
"""For fewer registers in a row, an address counter and a block of RAM do not pay."""


def readers_in(circuit: Circuit) -> Counter[Signal]:
    """How often each signal is read."""
    readers = Counter(operand for signal in circuit.signals for operand in signal.operands)
    readers.update(entry for port in circuit.outputs for entry in port.entries)
    readers.update(check.holds for check in circuit.checks)
    return readers


def with_memories(circuit: Circuit) -> Circuit:
    """The last register of a chain stays. The others must be like it, and feed only the next."""
    readers = readers_in(circuit)
    before = {
        signal: operand
        for signal in circuit.signals
        if signal.is_register
        for operand in signal.operands
        if readers[operand] == 1 and _kind(operand) == _kind(signal)
    }
    inner, gone = set(before.values()), set[Signal]()
    for last in (signal for signal in before if signal not in inner):
        chain = [last]
        while chain[-1] in before:
            chain.append(before[chain[-1]])
        if len(chain) >= SHORTEST_MEMORY:
            assert isinstance(last.source, Stored)
            last.source = replace(last.source, depth=len(chain) - 1)
            last.operands = chain[-1].operands
            gone.update(chain[1:])
    return circuit._replace(signals=[x for x in circuit.signals if x not in gone])


def _kind(signal: Signal) -> object:
    return signal.source, signal.scope, signal.word
