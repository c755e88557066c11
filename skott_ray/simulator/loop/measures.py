"""The order in which arrays of results hold their measures. Checkpoints depend on it."""

FOLLOWED_OBJECTS = 20  # whose every epoch is kept, in the first repetition

DSP_MEASURES = ("spend", "impressions", "clicks", "conversions", "value")
EPOCH_MEASURES = ("budget", *DSP_MEASURES, "kld")
OBJECT_MEASURES = ("budget", "bid", *DSP_MEASURES)
CURVE_MEASURES = ("spend", "results", "kld", "cumulative_spend", "cumulative_results")
