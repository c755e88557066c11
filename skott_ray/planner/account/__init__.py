"""An advertiser's account: who holds each budget and bid, who is live, and what has been spent."""
