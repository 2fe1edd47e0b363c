"""The groups that measure fleets."""
