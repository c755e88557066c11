"""From a recipe such as "skt1+skt2" to a policy. A new built-in algorithm gets a line in `RULES`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skott_ray.algorithms import custom, packing
from skott_ray.algorithms.dual import Dual
from skott_ray.algorithms.metrics import join_metrics
from skott_ray.algorithms.paper import vnl
from skott_ray.algorithms.paper.lop import LinearProgram
from skott_ray.algorithms.paper.mab import Exp3
from skott_ray.algorithms.paper.pst import PresetRules
from skott_ray.algorithms.paper.skt1 import ExponentiatedGradient
from skott_ray.algorithms.paper.skt2 import Nadam
from skott_ray.algorithms.paper.skt3 import CatchUp
from skott_ray.algorithms.rivals.adcomb import Adcomb
from skott_ray.algorithms.rivals.pid import Pid
from skott_ray.algorithms.rivals.tucb_mae import TargetedUcb
from skott_ray.algorithms.rules import Batch, BidRule, BudgetRule, Feedback, PacingRule, Policy, Rule, Situation
from skott_ray.campaign import Campaign, Plan
from skott_ray.errors import InputError, suggestion
from skott_ray.schedule import Schedule
from skott_ray.support.state import Arrays, nest, part_of

RULES: dict[str, type[Rule]] = {
    "mab": Exp3,
    "lop": LinearProgram,
    "skt1": ExponentiatedGradient,
    "pst": PresetRules,
    "skt2": Nadam,
    "skt3": CatchUp,
    "dual": Dual,
    "pid": Pid,
    "adcomb": Adcomb,
    "tucb-mae": TargetedUcb,
}
_SHORTHANDS = {"vnl": [], "skott": ["skt1", "skt2", "skt3"]}
_ROLES = {"pacing": PacingRule, "budget": BudgetRule, "bid": BidRule, "whole": Policy}
_DEFAULTS = {"pacing": vnl.FollowProfile, "budget": vnl.FixedSplit, "bid": vnl.FixedBids}


class Part(NamedTuple):
    """One name of a recipe, with the rule that it stands for."""

    name: str
    rule: type[Rule]
    settings: Any

    @property
    def role(self) -> str:
        """What the rule decides: "pacing", "budget", "bid" or "whole"."""
        return next(role for role, kind in _ROLES.items() if issubclass(self.rule, kind))


@dataclass(frozen=True)
class Algorithm:
    """Parts with their settings, ready to start on any batch."""

    parts: tuple[Part, ...]
    day_parting: bool | None = None  # in place of the campaign's

    def as_plain(self) -> list[tuple[str, Any]]:
        """Return each part's name and settings, for a pickle. A user's class travels among its settings."""
        return [(name, settings.model_dump() if name in RULES else settings) for name, _, settings in self.parts]

    @classmethod
    def from_plain(cls, parts: list[tuple[str, Any]]) -> "Algorithm":
        """Undo `as_plain`."""

        def part(name: str, settings: Any) -> Part:
            if isinstance(settings, dict):
                return Part(name, RULES[name], RULES[name].Settings(**settings))
            packed, arguments = settings
            return Part(name, custom.adapter_for(packed.cls, arguments), settings)

        return cls(tuple(part(*each) for each in parts))

    @property
    def is_built_in(self) -> bool:
        return all(part.name in RULES for part in self.parts)

    @property
    def reads_impressions(self) -> bool:
        return any(part.rule.reads_impressions for part in self.parts)

    @property
    def plain_python_cost(self) -> int:
        """About how many steps of `dual` take as long as one of its own, when neither is compiled."""
        return max((part.rule.plain_python_cost for part in self.parts), default=1)

    @property
    def obeys_cost_cap(self) -> bool:
        """Whether it can keep to `max_cost_per_result`. A user's class may read that from the campaign."""
        return not self.is_built_in or any(part.rule is Dual for part in self.parts)

    def schedule(self, campaign: Campaign) -> Schedule:
        """Return how the campaign's hours fall into partitions for this algorithm.

        Day parting is for recipes of parts. A whole optimizer sees every hour, and may share what it learns.
        """
        wanted = campaign.day_parting if self.day_parting is None else self.day_parting
        return Schedule(campaign, wanted and all(part.role != "whole" for part in self.parts))

    def start(self, batch: Batch) -> Policy:
        """Return a policy that has learned nothing yet."""
        rules: dict[str, Any] = {part.role: part.rule.create(batch, part.settings) for part in self.parts}
        if "whole" in rules:
            return rules["whole"]
        return Recipe(batch, {role: rules.get(role) or rule(batch, None) for role, rule in _DEFAULTS.items()})


class Recipe(Policy):
    """A policy made of a pacing rule, a budget rule and a bid rule."""

    def __init__(self, batch: Batch, rules: dict[str, Any]) -> None:
        super().__init__(batch, None)
        self.rules = rules

    def plan(self, situation: Situation) -> Plan:
        total = np.minimum(self.rules["pacing"].total(situation), situation.balance.left)
        return Plan(self.rules["budget"].budgets(situation, total), self.rules["bid"].bids(situation))

    def learn(self, feedback: Feedback) -> None:
        for rule in self.rules.values():
            rule.learn(feedback)

    def metrics(self) -> Arrays:
        return join_metrics(rule.metrics() for rule in self.rules.values())

    def save(self) -> Arrays:
        return nest(**{role: rule.save() for role, rule in self.rules.items()})

    def restore(self, saved: Arrays) -> None:
        for role, rule in self.rules.items():
            rule.restore(part_of(saved, role))


class Classes:
    """Finds users' own classes: those passed from Python, then `module:Class` in the given folders or installed."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = folders
        self.found: dict[str, packing.Packed] = {}

    @property
    def aliases(self) -> dict[str, str]:
        """The name of each class that was passed from Python, by its name as `module:Class`."""
        passed = {name: packed.cls for name, packed in self.found.items() if not packed.is_named}
        return {f"{cls.__module__}:{cls.__name__}": name for name, cls in passed.items()}

    def name(self, recipe: Any) -> Any:
        """Return a class, or a sequence of classes and names, as the text of a recipe. Anything else stays as it is."""
        if isinstance(recipe, type):
            name = recipe.__name__
            while name in RULES or name in _SHORTHANDS or (name in self.found and self.found[name].cls is not recipe):
                name += "_"
            self.found[name] = packing.Packed(recipe)
            return name
        if isinstance(recipe, list | tuple) and all(isinstance(part, str | type) for part in recipe):
            return "+".join(map(self.name, recipe))
        return recipe

    def find(self, name: str) -> packing.Packed | None:
        """Return the class of this name, loading it if need be, or None if the name is no class's."""
        if name not in self.found and ":" in name:
            self.found[name] = packing.Packed(packing.load(name, self.folders), is_named=True)
        return self.found.get(name)


def assemble(
    recipe: str, settings_of: Callable[[str], Mapping[str, Any]], classes: Classes, also_known: Iterable[str] = ()
) -> Algorithm:
    """Return the algorithm that a recipe names, or raise InputError with all that is wrong with it.

    `settings_of` gives the table of settings for a part's name. `also_known` are further names to suggest.
    """
    words = [word.strip() for word in recipe.split("+")]
    parts: list[Part] = []
    errors: list[str] = []
    for name in [name for word in words for name in _SHORTHANDS.get(word, [word])]:
        try:
            parts.append(_part(name, settings_of(name), classes, also_known if len(words) == 1 else ()))
        except InputError as error:
            errors.extend(error.faults)
    for role in _ROLES:
        names = [part.name for part in parts if part.role == role]
        if role == "whole" and names and len(parts) > 1:
            errors.append(f"{recipe!r}: {names[0]} is a whole optimizer and takes no other part; list it on its own")
        elif len(names) > 1:
            errors.append(f"{recipe!r} has {len(names)} {role} rules, {' and '.join(names)}; a recipe takes one")
    if errors:
        raise InputError(*errors)
    return Algorithm(tuple(parts))


def _part(name: str, settings: Mapping[str, Any], classes: Classes, also_known: Iterable[str]) -> Part:
    if name in RULES:
        try:
            return Part(name, RULES[name], RULES[name].Settings(**settings))
        except InputError as error:
            raise InputError(*(f"{name}.{message}" for message in error.faults)) from None
    if packed := classes.find(name):
        return Part(name, custom.adapter_for(packed.cls, settings), (packed, dict(settings)))
    raise InputError(f"unknown algorithm {name!r}; {suggestion(name, [*_SHORTHANDS, *RULES, *also_known])}")


def choose_algorithm(campaign: Campaign, algorithm: Any, settings: Mapping[str, Mapping[str, Any]]) -> Algorithm:
    """Return the algorithm that `Optimizer` or `plan` was asked for, once it is clear that it fits the campaign."""
    classes = Classes([Path.cwd()])
    recipe = classes.name(algorithm)
    if not isinstance(recipe, str):
        raise InputError(f'algorithm: must be a name such as "skott", a class, or a tuple of those (got {algorithm!r})')
    if loose := [key for key, table in settings.items() if not isinstance(table, Mapping)]:
        raise InputError(f'settings.{loose[0]}: must be a part and its table, as in {{"skt1": {{"learning_rate": 1}}}}')
    chosen = assemble(recipe, lambda part: settings.get(part, {}), classes)
    parts = [part.name for part in chosen.parts]
    if unused := [key for key in settings if key not in parts]:
        raise InputError(f"settings.{unused[0]}: is no part of {recipe!r}; {suggestion(unused[0], parts)}")
    if campaign.max_cost_per_result and not chosen.obeys_cost_cap:
        raise InputError(f"max_cost_per_result: {recipe} does not obey it; use dual, or remove the cap")
    return chosen
