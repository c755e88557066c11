"""Writing a plan as each platform's own upload file, with the file that undoes it.

`preparing` is the entry point. The plan's rows become edits (`changes`), which are placed in the cells of an export
(`from_exports`) or of a template (`from_report`). `writing` turns those into files by each platform's `rules`, and
`earlier` tells whether a file that is in the way may be replaced.
"""

from skott_ray.planner.uploads.earlier import is_replaceable_upload
from skott_ray.planner.uploads.preparing import prepare_uploads

__all__ = ["is_replaceable_upload", "prepare_uploads"]
