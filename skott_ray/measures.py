"""The order in which arrays of results hold their measures. Checkpoints depend on it."""

DSP_MEASURES = ("spend", "impressions", "clicks", "conversions", "value")
EPOCH_MEASURES = ("budget", *DSP_MEASURES, "kld")
OBJECT_MEASURES = ("budget", "bid", *DSP_MEASURES)
