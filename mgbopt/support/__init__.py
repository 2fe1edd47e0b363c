"""What knows nothing of bandits: memory, threads, compilation, display and numbers."""
