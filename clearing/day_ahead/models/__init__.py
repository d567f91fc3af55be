"""The welfare model in linopy: one function for each bid type, and `assemble`, which joins them."""

from clearing.day_ahead.models.assemble import WelfareModel, assemble
from clearing.day_ahead.models.contribution import Contribution

__all__ = ["Contribution", "WelfareModel", "assemble"]
