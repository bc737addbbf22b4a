"""Watching the token engine do one period, and writing it down as a program."""
