"""A platform's own export of its settings: reading it, and joining it to a report.

`reading` finds an export's `sheets` in a file, and the platform's module, such as `google`, turns their rows into the
nodes of a `tree`. `matching` finds a report's objects in that tree, and `joining` returns the settings of each.
"""

from skott_ray.planner.reports.exports.joining import join_exports
from skott_ray.planner.reports.exports.reading import read_export
from skott_ray.planner.reports.exports.tree import Export

__all__ = ["Export", "join_exports", "read_export"]
