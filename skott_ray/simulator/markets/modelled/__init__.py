"""The simulated market: prices, traffic, change over time, clicks and the ceiling. It knows no algorithm."""
