"""The code of each operation, from elementwise functions to factorizations."""
