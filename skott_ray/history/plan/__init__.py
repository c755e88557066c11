"""From a report to the next period's budgets and bids."""
