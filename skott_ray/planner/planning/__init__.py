"""From an account to the next period's budgets and bids."""
