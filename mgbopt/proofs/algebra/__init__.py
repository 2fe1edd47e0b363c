"""Exact polynomials in the parameters, the region in which those range, and signs over it."""
