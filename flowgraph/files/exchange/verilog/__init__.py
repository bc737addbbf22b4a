"""Verilog from the integer program of a graph. `design.write_verilog` lists the passes."""
