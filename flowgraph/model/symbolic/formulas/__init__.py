"""numpy's functions in terms of ufuncs, rearrangements and kernels, so that they can be traced.

Each formula takes the arguments of numpy's function under numpy's names, and follows numpy's order
of operations wherever that decides an infinity, a NaN or the sign of a zero. Any operand may be a
stand-in or a plain array.
"""
