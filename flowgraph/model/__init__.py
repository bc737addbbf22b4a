"""What a graph is. Nothing here runs one, and nothing here imports the rest of flowgraph."""
