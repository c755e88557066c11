"""The simulator: a spec becomes a sweep of loops between an algorithm and a market, and then results."""
