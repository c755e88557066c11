"""Kernels: loops that run as machine code or as plain Python, with the mathematics and randomness that they share."""
