"""What more money would buy."""
