"""Back-tests: a report becomes the spec of a simulated market, in which carrying on delivers what the report shows."""

from skott_ray.planner.backtest.backtest import Backtest, fit_backtest

__all__ = ["Backtest", "fit_backtest"]
