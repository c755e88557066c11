"""The order in which arrays of results hold their measures. Checkpoints depend on it.

This is a module of its own so that results can be read without importing the algorithms and their kernels.
"""

# How many media objects have their every epoch recorded, in the first repetition.
FOLLOWED_OBJECTS = 20

# What one DSP delivered over a campaign.
DSP_MEASURES = ("spend", "impressions", "clicks", "conversions", "value")
# One epoch, summed over the media objects. `kld` is the KL divergence of the budget split from an even one.
EPOCH_MEASURES = ("budget", *DSP_MEASURES, "kld")
# One epoch of one media object.
OBJECT_MEASURES = ("budget", "bid", *DSP_MEASURES)
# One epoch, averaged over repetitions. `results` is the campaign's KPI.
CURVE_MEASURES = ("spend", "results", "kld", "cumulative_spend", "cumulative_results")
