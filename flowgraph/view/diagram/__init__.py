"""Diagrams: from a graph to symbols, a layout and a picture."""
