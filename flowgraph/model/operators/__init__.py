"""The nodes that expressions on wires stand for. `flowgraph.nodes` exports most of them."""
