"""The optimal path, and its verdict."""
