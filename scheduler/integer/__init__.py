"""Fixed point in integers: the program that the engine, C and Verilog share, and its engine."""
