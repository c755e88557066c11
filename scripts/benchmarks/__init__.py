"""Each module has a `measure()` that gives lines of (what, figure)."""
