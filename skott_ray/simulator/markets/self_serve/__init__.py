"""A self-serve ad platform, on which the platform bids or bids are per click, and its ceiling."""
