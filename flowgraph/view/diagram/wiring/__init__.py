"""From parts in columns and rows to a scene: pins, square wires, labels and coordinates."""
