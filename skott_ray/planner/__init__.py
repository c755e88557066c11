"""The planner: reports become an account, its response curves, a plan, a page and upload files."""
