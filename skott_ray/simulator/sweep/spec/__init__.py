"""The spec, which says what a sweep runs.

`tables` reads it as plain dicts, `schema` declares its keys, and `validation` checks it and builds its cases.
"""
