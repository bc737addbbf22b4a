"""Nonlinear diagrams in continuous time, solved by scipy."""
