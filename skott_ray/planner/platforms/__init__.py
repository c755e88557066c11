"""How advertising platforms bid, overspend, round and report."""
