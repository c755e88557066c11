"""Reading a table as people and platforms save it: any container, encoding, separator and decimal mark.

`reading` is the entry point. It unpacks a file (`containers`) and hands it to the reader of its format (`delimited`,
`workbooks` or `frames`), which returns a `table.Table` of unparsed cells. `text`, `numbers` and `dates` parse those.
`long_tables` reads a file of millions of rows in chunks.
"""

from skott_ray.support.tables.reading import Column, read_table

__all__ = ["Column", "read_table"]
