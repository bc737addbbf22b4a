"""Diagrams in continuous time, as graphs that an engine can run."""
