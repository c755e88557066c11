"""A plan as each platform's own upload file, with the file that undoes it."""

from skott_ray.planner.uploads.preparing import prepare_uploads

__all__ = ["prepare_uploads"]
