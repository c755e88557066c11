"""Fitting a market to a report, checking the fit, and writing it as a spec."""
