"""Reading a table as people and platforms save it: any container, encoding, separator and decimal mark."""

from skott_ray.support.tables.columns import Column, read_table

__all__ = ["Column", "read_table"]
