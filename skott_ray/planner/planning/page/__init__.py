"""A plan as one page, which needs no network."""

from skott_ray.planner.planning.page.document import PAGE_MARK, render_plan

__all__ = ["PAGE_MARK", "render_plan"]
