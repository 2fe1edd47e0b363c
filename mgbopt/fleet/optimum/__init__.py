"""A small fleet's optimum."""
