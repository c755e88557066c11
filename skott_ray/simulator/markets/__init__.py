"""The simulated markets, which answer a plan with delivery. They know no algorithm.

Two kinds of market are each a package with a `market.py`, which delivers, and a `ceiling.py`, which bounds what any
algorithm could buy there:

- `modelled`: CPM auctions, bought in bulk by the hour. This is the paper's market.
- `self_serve`: an ad platform with automatic or per-click bidding, response curves and late conversions.

Two more kinds have their ceilings in other places:

- `auctions`: one auction at a time, from a log or from the modelled market, and perhaps among competitors.
- `custom`: a user's own class.

The modules beside them hold what they share:

- `settings`: the `[market]` table of a spec. `checks`: whether it suits the campaign.
- `model`: those settings as arrays, before anything random is drawn.
- `conditions`: the CTR, inventory and prices that each repetition draws, and how they move over time.
- `prices`: bid landscapes, and the rules of an auction.
- `base`: the base class of a market, with conversions and lost reports.
- `binomial`: random clicks and conversions.
- `frontier`: the best bid when prices are known, from which the ceilings are built.

A new market is one more package. Its class must meet the protocol `loop.environment.Environment`, which a subclass of
`base.BaseMarket` does once it has `deliver`. `loop.factory` chooses the market and the ceiling for a spec.
"""
