"""A platform's own export of its settings: reading it, and joining it to a report."""

from skott_ray.planner.reports.exports.export_nodes import Export
from skott_ray.planner.reports.exports.joining import join_exports
from skott_ray.planner.reports.exports.recognizing import read_export

__all__ = ["Export", "join_exports", "read_export"]
