"""Theorems about a whole class of models: indexability over a region of parameters, and the index as a formula."""
