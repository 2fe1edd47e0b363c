"""What the groups share: timing, and the models that the tests use too."""
