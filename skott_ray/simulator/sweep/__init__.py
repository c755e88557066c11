"""Sweeps: the spec, its division into work, the Ray actors that do it, and resuming. No formula lives here."""
