"""Matrices as data, checked once and then read-only."""
