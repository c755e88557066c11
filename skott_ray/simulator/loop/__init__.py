"""The loop, the environment that it is handed, and what it records."""
