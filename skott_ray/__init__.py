"""Split an advertising budget and set bids: SKOTT, its rivals and a stronger optimizer, simulated on Ray.

The names here are the public interface. Every module below is private, but for `skott_ray.env`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skott_ray.errors import InputError, RunError
from skott_ray.version import __version__

if TYPE_CHECKING:
    from skott_ray.algorithms.custom import Outcome, Step
    from skott_ray.campaign import Campaign, Plan
    from skott_ray.optimizer import Optimizer
    from skott_ray.planner.planning.plan import AccountPlan, make_plan
    from skott_ray.planner.reports.api import read_report
    from skott_ray.planner.reports.report import Report
    from skott_ray.planner.response import Response, fit_response
    from skott_ray.simulator.results.folder import Results
    from skott_ray.simulator.sweep.run import run_sweep

__all__ = [
    "AccountPlan",
    "Campaign",
    "InputError",
    "Optimizer",
    "Outcome",
    "Plan",
    "Report",
    "Response",
    "Results",
    "RunError",
    "Step",
    "__version__",
    "fit_response",
    "make_plan",
    "read_report",
    "run_sweep",
]

# Imported on first use, so that the command line starts without NumPy, Numba or Ray.
_HOMES = {
    "AccountPlan": "planner.planning.plan",
    "Campaign": "campaign",
    "Optimizer": "optimizer",
    "Outcome": "algorithms.custom",
    "Plan": "campaign",
    "Report": "planner.reports.report",
    "Response": "planner.response",
    "Results": "simulator.results.folder",
    "Step": "algorithms.custom",
    "fit_response": "planner.response",
    "make_plan": "planner.planning.plan",
    "read_report": "planner.reports.api",
    "run_sweep": "simulator.sweep.run",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'skott_ray' has no attribute {name!r}")
        return getattr(import_module(f"skott_ray.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
