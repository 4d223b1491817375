"""Features of a window, each as a float definition, an integer reference and C."""

from implantc.pipeline._features.bank import FeatureBank
from implantc.pipeline._features.sets import SETS

__all__ = ["SETS", "FeatureBank"]
