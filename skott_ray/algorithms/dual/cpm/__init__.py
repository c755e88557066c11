"""dual for media objects that all bid per thousand impressions (CPM). Start reading at `policy`.

- `rates` estimates results per impression.
- `supply` models spend against bid, with floor prices and pauses, and `kalman` fits that model to the reports.
- `own_hours` holds each object's daily cycle of traffic. It and `rates` fit their priors by `shrinkage`.
- `pacing` sets what an epoch should spend, given the `outlook`, and `bidding` finds the bids that spend it.
- `budgets` guards those bids against a wrong forecast.
- `cost_cap` holds the cost per result under the campaign's cap.
- `cold_start` covers the time when there are no reports, or few.
- `estimates` puts what has been learned into a user's terms.
- `earlier_releases` reads the state that they stored.
- `tuned` holds every tuned number.

Arrays have the shape (rows, media objects), unless they are said to hold a value for each row. A cell is one media
object of one row. Kernels loop over all cells at once where they can, by the flat index `c`, and choose by conditional
expressions in place of branches, so that they compile to vector instructions.
"""
