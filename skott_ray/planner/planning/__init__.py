"""From an account to the next period's budgets and bids, and to what the rest of the campaign will bring.

`problem` gathers all that does not depend on the budget. `allocation` decides one period, with the algorithm's
`proposals`. `plan` is the first such period, and a `forecast` is all of them.
"""
