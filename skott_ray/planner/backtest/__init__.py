"""Fitting a market to an account, checking the fit, and writing it as a spec."""
