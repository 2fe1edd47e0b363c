"""The SIMD engine, for small projects: the tableau of `engines/tableau.py`, for eight projects at once or for one.

Each lane has one error for all its moves, at least that of the other engines' worst move. Nothing here branches on
a lane's numbers: each step returns a mask of the lanes for which it was sound, and the others are left to a careful
engine. Nor are rows exchanged, as I - βP is diagonally dominant; the reference state, if any, is state 0.
"""
