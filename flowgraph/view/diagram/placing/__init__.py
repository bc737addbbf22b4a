"""Giving each part of a sheet a column and a row."""
