"""The compiler: from a trained model to a bundle of integer C and TFLite."""

from implantc.export._commands.compilation import export
from implantc.export._commands.enrolment import enroll
from implantc.export._commands.inspection import inspect_model
from implantc.export._commands.settings import configure
from implantc.export._ops import operators

__all__ = ["configure", "enroll", "export", "inspect_model", "operators"]
