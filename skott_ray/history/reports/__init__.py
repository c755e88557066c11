"""Reading an advertising platform's delivery report."""

from skott_ray.history.reports.findings import LeftOut
from skott_ray.history.reports.options import ReadOptions
from skott_ray.history.reports.reading import read_report
from skott_ray.history.reports.report import Report

__all__ = ["LeftOut", "ReadOptions", "Report", "read_report"]
