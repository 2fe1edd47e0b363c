"""Ways to run a fleet."""
