"""The paper's Algorithm 1, DS(F)."""
