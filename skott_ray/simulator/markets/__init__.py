"""The simulated worlds that answer a plan with delivery."""
