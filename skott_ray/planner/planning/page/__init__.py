"""PLAN.html: a plan as one page that works offline, for a buyer to show a client."""

from skott_ray.planner.planning.page.plan_document import PAGE_MARK, render_plan

__all__ = ["PAGE_MARK", "render_plan"]
