"""From a graph to a sheet: which symbol stands for which node, and what is written by it."""
