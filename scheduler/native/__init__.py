"""The native engine: record one period of the token game, and compile it into a loop over time.

The passes are `record` (with `tape`), `program.simplify`, `lower` and `jit`. `driver` decides
when to use them, and a graph's `plan` keeps what they made.
"""
