"""Reading an advertising platform's delivery report."""

from skott_ray.planner.reports.aggregation import summed_into_days
from skott_ray.planner.reports.findings import LeftOut
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.reading import read_report
from skott_ray.planner.reports.report import Report

__all__ = ["LeftOut", "ReadOptions", "Report", "read_report", "summed_into_days"]
