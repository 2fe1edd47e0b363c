"""Estimating a policy's cost."""
