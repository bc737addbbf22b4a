"""The two solvers behind `flowgraph.lstsq`, and what it does alike for both."""
