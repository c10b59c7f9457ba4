"""The feasibility report, as JSON values and as one self-contained page."""

from .page import report_data, report_page

__all__ = ["report_data", "report_page"]
