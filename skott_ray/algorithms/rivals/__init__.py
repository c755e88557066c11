"""What dual is measured against: two published bandits, and a PID controller of our own. See docs/rivals.md."""
