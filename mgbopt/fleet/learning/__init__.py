"""A fleet as an environment for a learner."""
