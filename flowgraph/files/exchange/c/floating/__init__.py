"""C in floating point, from the program that the native engine would record."""
