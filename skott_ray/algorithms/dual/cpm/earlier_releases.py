"""How the state that an earlier release stored for dual becomes today's."""

from skott_ray.support.state import Arrays

RENAMED_STATE = {
    "supply.lead": "supply.bid_drift",
    "supply.least_slope": "supply.min_slope",
    "supply.noise": "supply.noise_variance",
    "supply.surprise": "supply.mean_score",
    "supply.paid": "supply.cpm_ratio",
    "supply.missed": "supply.missed_impressions",
    "supply.alive": "supply.activity",
    "supply.season": "supply.hour_factor",
    "supply.season_variance": "supply.hour_variance",
    "supply.weekday": "supply.weekday_factor",
    "clicks.agreement": "clicks.blend_xy",
    "clicks.divergence": "clicks.blend_xx",
    "clicks.mean": "clicks.prior_mean",
    "clicks.strength": "clicks.prior_strength",
    "per_click.agreement": "per_click.blend_xy",
    "per_click.divergence": "per_click.blend_xx",
    "per_click.mean": "per_click.prior_mean",
    "per_click.strength": "per_click.prior_strength",
}
# These start afresh where they were not stored. So the plans that version 0.1 awaited spend their target.
_ADDED_STATE = (
    "own.delay",
    "own.trust",
    "own.planned",
    "supply.run_out",
    "own_hours.",
    "outlook.",
    "clicks.hour_strength",
    "per_click.hour_strength",
)
_FORMER_HOUR_PRIOR = 100.0  # events, which releases without `hour_strength` stored as a part of each hour's sums


def upgrade_state(saved: Arrays, fresh: Arrays) -> Arrays:
    """Return a saved state in today's meaning, with what it lacks taken from that of a new policy."""
    if "clicks.hour_strength" not in saved:
        sums = [name for name in saved if name.endswith((".hour_events", ".hour_expected"))]
        saved = saved | {name: saved[name] - _FORMER_HOUR_PRIOR for name in sums}
    return {name: array for name, array in fresh.items() if name.startswith(_ADDED_STATE)} | saved
