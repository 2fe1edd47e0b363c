"""Ready-made models."""

from mgbopt.models.age import age_of_information

__all__ = ["age_of_information"]
