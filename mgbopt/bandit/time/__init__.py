"""Models in time: over a finite number of periods, and in continuous time."""
