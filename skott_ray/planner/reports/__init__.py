"""Reading an advertising platform's delivery report into a `Report`.

`reading` opens each source, `download` turns one table into a report, and `merging` makes one report of several. The
docstring of `download` lists the steps and their modules. `api` has the public function. The current budgets and bids
come from other files, which `settings_table` and `exports` read.
"""

from skott_ray.planner.reports.aggregation import summed_into_days
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.reading import load_report
from skott_ray.planner.reports.report import LeftOut, Report

__all__ = ["LeftOut", "ReadOptions", "Report", "load_report", "summed_into_days"]
