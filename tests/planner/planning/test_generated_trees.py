"""What holds for any account."""

import numpy as np
import pandas as pd
import pytest
from buyer import download, plan_for, stopped

DEAD = {"Paused": "paused", "Removed": "removed", "never": "never delivered", "dormant": "dormant"}
MONEY = ["Cost", "Budget", "Max. CPC"]


def generated(seed):
    """Campaigns of one to three ad groups on two platforms, some sharing a budget and some dead; and their fates."""
    random, tables, fates = np.random.default_rng(seed), [], {}
    for number in range(random.integers(2, 9)):
        fate = random.choice(["Enabled"] * 4 + list(DEAD)) if number else "Enabled"
        cpcs = {f"group {at}": random.lognormal(0, 0.5) for at in range(random.integers(1, 4))}
        spend, is_manual = round(random.lognormal(4.5, 0.7)), random.random() < 0.4
        table = download(cpcs, spend=spend, days=21, seed=seed + number, level="Ad group").assign(
            Campaign=f"campaign {number}",
            Platform=random.choice(["Google", "Bing"]),
            Budget=round(spend * len(cpcs) * random.choice([0.9, 1, 1.5])),
            **{"Campaign status": fate if fate[0].isupper() else "Enabled"},
            **{"Bid strategy type": "Manual CPC" if is_manual else "Target CPA"},
        )
        table["Max. CPC"] = (1.4 * table["Ad group"].map(cpcs)).round(2)
        tables.append(stopped(table, (fate == "never") | ((fate == "dormant") & (table["Day"] > "2026-03-12"))))
        fates[f"campaign {number}"] = DEAD.get(fate, "active")
    table = pd.concat(tables, ignore_index=True)
    live = table[table["Campaign"].map(fates) == "active"]
    return table, fates, live["Cost"].sum() / 21


@pytest.mark.parametrize("seed", range(8))
def test_the_dead_get_nothing_and_totals_and_steps_are_kept(seed):
    table, fates, pace = generated(seed)
    plan = plan_for(table, pace)
    owners = plan[plan["expected_spend"].notna()]
    assert owners["status"].to_dict() == fates
    dead, live = owners[owners["status"] != "active"], owners[owners["status"] == "active"]
    assert not dead["expected_spend"].any()
    assert not dead["budget_change_pct"].any()
    assert live["expected_spend"].sum() == pytest.approx(pace, rel=0.08)
    assert plan[["budget_change_pct", "bid_change_pct"]].abs().max(axis=None) <= 20
    assert (plan[["budget", "bid"]].fillna(1).round(2) == plan[["budget", "bid"]].fillna(1)).all(axis=None)
    last_day = plan_for(table, budget=pace / 2, end="2026-03-30")
    assert last_day["budget"][last_day["status"] == "active"].sum() <= pace / 2


@pytest.mark.parametrize("seed", range(10, 14))
def test_the_order_of_rows_and_the_size_of_the_currency_change_nothing(seed):
    table, _, pace = generated(seed)
    plan = plan_for(table, pace)
    pd.testing.assert_frame_equal(plan_for(table.sample(frac=1, random_state=seed), pace), plan)
    plan = plan_for(table, pace, min_change=0)  # round amounts depend on the currency
    larger = plan_for(table.assign(**{column: 128 * table[column] for column in MONEY}), 128 * pace, min_change=0)
    assert larger["status"].equals(plan["status"])
    for column in ("budget", "bid"):
        assert (larger[column] / 128).tolist() == pytest.approx(plan[column].tolist(), abs=0.011, nan_ok=True)
