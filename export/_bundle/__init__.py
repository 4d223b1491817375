"""The bundle: the folder that export writes, and that every engine reads."""

from implantc.export._bundle.bundle import Bundle
from implantc.export._bundle.firmware import check_name, default_name
from implantc.export._bundle.writer import write_bundle

__all__ = ["Bundle", "check_name", "default_name", "write_bundle"]
