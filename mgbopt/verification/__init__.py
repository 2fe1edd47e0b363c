"""Setting the optimal path and the LP side by side."""
