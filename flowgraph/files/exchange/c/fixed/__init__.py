"""C in fixed point, from the integer program that `run_rounded` compiles."""
