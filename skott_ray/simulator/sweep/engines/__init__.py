"""Running a sweep's work, inline or on Ray."""
