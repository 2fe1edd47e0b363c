"""Costs that no policy can beat."""
