"""The folder that `replay -o` writes."""

from implantc.sim._replay.report.folder import write_report

__all__ = ["write_report"]
