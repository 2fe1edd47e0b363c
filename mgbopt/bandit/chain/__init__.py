"""A policy's Markov chain: its closed classes, and one accurate solver for its totals."""
