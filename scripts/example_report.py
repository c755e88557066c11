"""Write docs/examples/simulated-report.csv: two weeks of a campaign that nobody tunes, on a simulated market."""

from datetime import date, timedelta
from pathlib import Path

import skott_ray as sr
from skott_ray.algorithms.recipes import choose_algorithm
from skott_ray.simulator.loop.factory import build_simulation
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.settings import MarketSettings

NAMES = ["News, desktop", "News, mobile", "Sport", "Travel blogs", "Retargeting", "Video pre-roll"]
FIRST_DAY, DAYS = date(2026, 3, 2), 14


def report_text() -> str:
    campaign = sr.Campaign(budget=1e6, hours=24 * DAYS, media_objects=NAMES, initial_bid=4, decisions="daily")
    market = MarketSettings(
        ctr=(0.0005, 0.004), inventory=(3000, 9000), median_price=(4, 12), weekly_cycle=0.15, volume_noise=0.3
    )
    simulation = build_simulation(
        choose_algorithm(campaign, "vnl", {}), MarketModel(campaign, market), 6, range(1), followed_objects=len(NAMES)
    )
    while not simulation.is_finished:
        simulation.advance()
    lines = ["Simulated by skott-ray. No real campaign.", "", "Date,Line item,Impressions,Clicks,Spend (USD)"]
    for day, objects in enumerate(simulation.recorder.state.objects[:, 0]):
        for name, (_, _, spend, impressions, clicks, _, _) in zip(NAMES, objects, strict=True):
            lines.append(f'{FIRST_DAY + timedelta(day)},"{name}",{impressions:.0f},{clicks:.0f},{spend:.2f}')
    return "\n".join([*lines, ""])


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs/examples/simulated-report.csv").write_text(report_text())
