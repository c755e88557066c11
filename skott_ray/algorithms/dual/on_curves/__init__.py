"""dual for accounts in which the platform bids or a bid is per click. It plans on the curves of `skott_ray.curves`."""
