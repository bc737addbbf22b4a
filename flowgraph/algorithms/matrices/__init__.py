"""Matrices held as realizations: their algebra, factorizations and least squares."""
