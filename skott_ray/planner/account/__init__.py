"""An advertiser's account, from a report to the one history that curves are fitted to.

The steps, in order: `panel` (the report as arrays), `settings` (what the user says beside it), `tree` (who owns each
budget and who bids, from `budgets`, `bids` and `status`), `state` (the budgets and bids in force), and `history`.
"""
