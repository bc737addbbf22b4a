"""A graph as one C99 source file and its header."""
