"""The walks over policies: the optimal path and DS(F), with their verdicts and results."""
