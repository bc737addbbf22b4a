"""flowgraph's own JSON format, for graphs, systems and checkpoints."""
