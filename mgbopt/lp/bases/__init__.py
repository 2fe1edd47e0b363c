"""Solving a basis on the true matrix, with a bound on every error: in doubles, careful doubles or wide floats."""
