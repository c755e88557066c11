"""Compiling, keyed randomness and the auction formulas. Nothing here knows of campaigns."""
