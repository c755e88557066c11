"""A plan as each platform's own upload file, with the file that undoes it."""

from skott_ray.planner.uploads.earlier import is_replaceable_upload
from skott_ray.planner.uploads.preparing import prepare_uploads

__all__ = ["is_replaceable_upload", "prepare_uploads"]
