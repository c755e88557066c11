"""The modelled market: CPM auctions that are bought in bulk, hour by hour, and its ceiling."""
