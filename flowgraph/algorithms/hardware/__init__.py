"""Graphs made fit for hardware: retiming, and short words."""
