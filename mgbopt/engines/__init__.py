"""Linear algebra that keeps a policy's marginal metrics current as its gears change, one state at a time."""
