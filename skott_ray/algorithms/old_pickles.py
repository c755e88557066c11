"""Opening an `Optimizer` that version 0.1 pickled.

That version pickled its objects as they were, so its pickles name classes that have since moved. Stand-ins take their
places and keep what they are given. `read_state` then reads from them what a checkpoint of that version would hold.
"""

import sys
from types import ModuleType
from typing import Any

from skott_ray.algorithms.recipes import Algorithm
from skott_ray.support.state import Arrays, nest

# By module below `skott_ray.algorithms`: each class, with its fields if it was a tuple that holds state.
_RETIRED = {
    "base": {"Account": "spent awaited lost left", "Batch": "", "Bounds": ""},
    "gaps": {"MovingAverage": "counts weighted_sums"},
    "planner": {"Planner": ""},
    "vnl": {"FixedBids": "", "FixedSplit": "", "FollowProfile": ""},
    "lop": {"LinearProgram": "", "LopSettings": "", "_State": "results spend last_spend has_learned"},
    "mab": {"Exp3": "", "MabSettings": "", "_State": "weights average_results totals"},
    "pst": {"PresetRules": "", "PstSettings": "", "_State": "factors totals"},
    "skt1": {"ExponentiatedGradient": "", "Skt1Settings": "", "_State": "weights results budgets"},
    "skt2": {"Nadam": "", "Skt2Settings": "", "_State": "mean mean_square moves steps volumes"},
    "skt3": {"CatchUp": "", "Skt3Settings": ""},
    "dual.bidding": {"Demand": ""},
    "dual.pace": {"Calendar": ""},
    "dual.policy": {
        "Dual": "",
        "DualSettings": "",
        "_State": "price recent_spend recent_budgets spend results conversions is_capped",
    },
    "dual.rates": {
        "Rates": "relative evidence slow_events slow_exposure slow fast_events fast_exposure fast agreement "
        "divergence mean strength hour_events hour_expected"
    },
    "dual.supply": {
        "Supply": "bid lead level slope least_slope level_variance covariance slope_variance noise surprise markup "
        "paid missed alive floor streak season season_variance weekday weekday_variance reports"
    },
}


class _StandIn:
    """Takes the place of a retired class, and keeps an instance's values as attributes."""

    fields = ""

    def __new__(cls, *values: Any) -> "_StandIn":
        stand_in = super().__new__(cls)
        vars(stand_in).update(zip(cls.fields.split(), values, strict=False))
        return stand_in

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state.get("__dict__", state))  # a table of settings has its values one level down


def register_stand_ins() -> None:
    """Make the retired modules importable, with stand-ins for their classes.

    This must run before such a pickle is read. A pickle names `Optimizer` first, so importing that is early enough.
    """
    for module_name, classes in _RETIRED.items():
        module = ModuleType(f"skott_ray.algorithms.{module_name}")
        for class_name, fields in classes.items():
            setattr(module, class_name, type(class_name, (_StandIn,), {"fields": fields}))
        sys.modules.setdefault(module.__name__, module)


def read_algorithm(old: Algorithm) -> Algorithm:
    """Return an unpickled algorithm with today's rules and settings in place of its stand-ins."""
    parts = []
    for part in old.parts:
        is_built_in = isinstance(part.settings, _StandIn)
        parts.append((part.name, vars(part.settings) if is_built_in else part.settings))
    return Algorithm.from_plain(parts)


def read_state(old_agent: Any) -> Arrays:
    """Return the arrays of an unpickled agent, under the names that `Agent.restore` takes."""
    own = {
        **vars(old_agent.account),
        **old_agent.previous._asdict(),
        **vars(old_agent._averages),
        "reports": old_agent._awaited_reports,
    }
    return nest(own=own, limits=old_agent.limits.save(), policy=_read_rule_state(old_agent.policy))


def _read_rule_state(rule: Any) -> Arrays:
    is_recipe = hasattr(rule, "rules")
    if is_recipe:
        return nest(**{role: _read_rule_state(part) for role, part in rule.rules.items()})
    if not isinstance(rule, _StandIn):  # a user's class
        return rule.save()
    is_dual = hasattr(rule, "supply")
    attributes = vars(rule)
    if is_dual:
        parts = {"own": attributes["state"]} | {name: attributes[name] for name in ("supply", "clicks", "per_click")}
        return nest(**{name: vars(part) for name, part in parts.items() if part is not None})
    return vars(attributes["state"]) if "state" in attributes else {}
