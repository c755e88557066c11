"""A sweep's result files, their statistics and the HTML page. Nothing here knows of Ray.

Recorded traces are summed (`aggregation`) and written (`writer`) as tables, whose columns are in `layout`.
`folder` reads them back, and `page` shows them.
"""
