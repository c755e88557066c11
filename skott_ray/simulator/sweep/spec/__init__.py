"""What to run: a spec's text, its checks and its cases."""
