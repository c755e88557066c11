"""Markets that hold one auction at a time: a log's, or the modelled market's when others bid in it too.

- `log`: a log of real auctions, in memory.
- `supply`: which auctions each hour holds.
- `ranking`: the order of many advertisers' bids.
- `clearing`: who wins each of them, and at what price.
- `market`: the market that joins the two, for one advertiser or many.
- `hindsight`: the best bids once the prices are known, which give a log's ceiling and the best fixed reply.
"""
