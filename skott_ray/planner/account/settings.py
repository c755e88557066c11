"""What the advertiser says of the account beside its report: flags, a settings table, and the platforms' exports."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, suggestion
from skott_ray.planner.reports.exports import Export, join_exports, read_export
from skott_ray.planner.reports.settings_table import GROUP_LIMITS, LIMITS, no_settings, read_settings_table
from skott_ray.support.tables.reading import DATAFRAME_NAME

_MAX_NAMED = 5
_MONEY = ["budget", "bid", "cpc_bid", *LIMITS]
_EXPORTED_TEXTS = [
    *("platform", "status", "budget_owner", "owner_level", "owner_name", "budget_type", "bidding", "bid_node"),
    *("target", "campaign_type", "base_campaign"),
]
_EXPORTED_FLAGS = ["owner_is_partial", "is_learning", "is_experiment"]
_EXPORTED_MONEY = ["budget", "bid", "flight_budget", "min_budget"]


class Overrides(NamedTuple):
    """The flags that override what the account is taken to be."""

    bidding: Literal["auto", "cpc", "cpm"] | None = None
    budget_level: Literal["campaign", "own"] | None = None
    budget_type: Literal["daily", "lifetime"] | None = None


@dataclass(frozen=True)
class SettingsFiles:
    """What `--settings` named, as it was read: at most one table, and any exports."""

    table: pd.DataFrame
    source: str  # of the table
    exports: list[Export]
    warnings: list[str]


@dataclass(frozen=True)
class UserSettings:
    """The settings files, matched to the report. Money is in the plan's currency.

    Each frame has a row for each of the report's objects, and then for each that only the settings have. Only the
    modules that build the `Account` read them; planning uses the typed values there.
    """

    objects: pd.DataFrame  # the columns of `Report.objects`, and `campaign_key`
    own: pd.DataFrame  # the row that names the object, in the columns of `read_settings_table`
    parent: pd.DataFrame  # likewise, the row that names its campaign or its shared budget
    exported: pd.DataFrame  # in the columns of `join_exports`
    warnings: list[str]

    def own_or_parent(self, column: str) -> np.ndarray:
        """Return each object's own value of a column of the table, or else its parent's."""
        return self.own[column].fillna(self.parent[column]).to_numpy()


def read_settings(sources: Sequence[Path | pd.DataFrame] = ()) -> SettingsFiles:
    """Read each source as a platform's export if it is one, and otherwise as the settings table."""
    exports = [read_export(source) if isinstance(source, Path) else None for source in sources]
    tables = [source for source, export in zip(sources, exports, strict=True) if export is None]
    names = [str(source) if isinstance(source, Path) else DATAFRAME_NAME for source in tables]
    if len(tables) > 1:
        raise InputError(f"neither {names[0]} nor {names[1]} is a platform's export; put the two tables in one")
    table, warnings = read_settings_table(tables[0], names[0]) if tables else (no_settings(), [])
    return SettingsFiles(table, "".join(names), [*filter(None, exports)], warnings)


def match_settings(objects: pd.DataFrame, files: SettingsFiles) -> UserSettings:
    """Match the rows of the settings files to a report's objects. A row that matches none adds a new object."""
    exported, warnings = join_exports(files.exports, objects) if files.exports else (pd.DataFrame(), [])
    warnings = [*files.warnings, *warnings]
    objects = objects.assign(campaign_key=_campaign_keys(objects))
    table = files.table
    keys, parents = _match(table["media_object"], objects, files.source)

    new = keys[~keys.isin(objects.index) & parents.isna()].tolist()
    if new and len(new) == len(keys) > 1:
        raise InputError(
            f"{files.source} names none of the report's media objects, such as {objects.index[0]!r}; use the names or "
            "ids that `skott-ray inspect` shows"
        )
    for key in new[:_MAX_NAMED]:
        hint = suggestion(key, objects["name"][:2000])
        warnings.append(
            f"{key!r} is not in the report, so it is planned as new" + (f"; {hint}" if "?" in hint else ".")
        )
    objects = _with_new(objects, new)

    own = table[parents.isna()].set_axis(keys[parents.isna()]).reindex(objects.index)
    by_parent = table[parents.notna()].set_axis(parents.dropna())
    shared = objects["budget_name"].where(objects["budget_name"].isin(by_parent.index), objects["campaign_key"])
    parent = by_parent.reindex(shared).set_axis(objects.index)
    columns = [*_EXPORTED_TEXTS, *_EXPORTED_FLAGS, *_EXPORTED_MONEY, "start_date", "end_date"]
    exported = exported.reindex(index=objects.index, columns=columns)
    exported = exported.assign(
        **{name: exported[name].astype(object).fillna("") for name in _EXPORTED_TEXTS},
        **{name: exported[name].astype(float) * objects["rate"] for name in _EXPORTED_MONEY},
        **{name: exported[name].eq(True) for name in _EXPORTED_FLAGS},
        **{name: pd.to_datetime(exported[name]) for name in ("start_date", "end_date")},
    )
    return UserSettings(objects, _tidy(own, objects["rate"]), _tidy(parent, objects["rate"]), exported, warnings)


def _campaign_keys(objects: pd.DataFrame) -> pd.Series:
    """Return a key for the campaign above each object, made like an object's own, or "" if there is none."""

    def id_or_name(level: str) -> pd.Series:
        return objects[f"{level}_id"].where(objects[f"{level}_id"] != "", objects[f"{level}_name"]).astype(object)

    def under(parents: pd.Series, keys: pd.Series) -> pd.Series:
        return keys.where((parents == "") | (keys == ""), parents + " / " + keys)

    keys = id_or_name("campaign").where(
        objects["campaign_id"] != "", under(id_or_name("account"), id_or_name("campaign"))
    )
    keys = keys.where(objects["order_id"] + objects["order_name"] == "", id_or_name("order"))
    keys = keys.where(objects["level"] != "insertion order", "").where(objects["level"] != "campaign", "")
    if objects["platform"].nunique() > 1:
        keys = under(objects["platform"].astype(object), keys)
    return keys.where(~keys.isin(objects.index), "campaign " + keys)


def _match(names: pd.Series, objects: pd.DataFrame, source: str) -> tuple[pd.Series, pd.Series]:
    """Return the key that each name means, and that key again where it is a campaign's or a shared budget's."""
    if names.empty:
        return names, names
    below = objects[objects["campaign_key"] != ""]
    shared = objects["budget_name"][objects["budget_name"] != ""]
    # From the surest kind of name to the loosest. The flag says whether it names something above the objects.
    spellings = [
        (objects.index, objects.index, False),
        (objects["name"], objects.index, False),
        *((below[column], below["campaign_key"], True) for column in ("campaign_key", "campaign", "campaign_id")),
        (below["platform_name"] + " / " + below["campaign_name"], below["campaign_key"], True),
        *((objects[column], objects.index, False) for column in ("local_key", "own_name")),
        (below["campaign_name"], below["campaign_key"], True),
        (shared, shared, True),
    ]
    keys = pd.Series(None, index=names.index, dtype=object)
    is_parent = pd.Series(False, index=names.index)
    for fold in (str, str.casefold):
        for words, meanings, names_parent in spellings:
            if keys.notna().all():
                break
            known = pd.DataFrame({"word": list(map(fold, words)), "key": list(meanings)}).drop_duplicates()
            wanted = names[keys.isna()].map(fold)
            is_ambiguous = wanted.isin(known["word"][known["word"].duplicated()])
            if is_ambiguous.any():
                line = is_ambiguous.idxmax()
                choices = " or ".join(map(repr, known["key"][known["word"] == wanted[line]][:_MAX_NAMED]))
                raise InputError(f"{source}, line {line}: {names[line]!r} could be {choices}; write one of those")
            found = wanted.map(dict(zip(known["word"], known["key"], strict=True))).dropna()
            keys[found.index] = found
            is_parent[found.index] = names_parent
    keys = keys.fillna(names)
    if keys.duplicated().any():
        line = keys.duplicated().idxmax()
        raise InputError(
            f"{source}, line {line}: media_object is {names[line]}; an earlier row has the same media object"
        )
    return keys, keys.where(is_parent)


def _with_new(objects: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the objects with new ones added. Those are on the report's platform, if it has only one."""
    if not keys:
        return objects
    texts = objects.select_dtypes(exclude=["number", "datetime"]).columns
    common = {name: objects[name].iloc[0] for name in ("platform", "platform_name") if objects[name].nunique() == 1}
    new = pd.DataFrame(dict.fromkeys(texts, "") | common | {"name": keys, "own_name": keys, "rate": 1.0}, index=keys)
    return pd.concat([objects, new]).rename_axis(objects.index.name)


def _tidy(table: pd.DataFrame, rate: pd.Series) -> pd.DataFrame:
    """Return the table with no missing text or flag, and its amounts converted from each object's own currency."""
    texts = ("paused", "auction", "bidding", "budget_type", "group")
    flags = ("frozen", *(f"{name}_is_share" for name in GROUP_LIMITS))
    return table.assign(
        **{name: table[name].astype(object).fillna("") for name in texts},
        **{name: table[name].eq(True) for name in flags},
        **{name: table[name].to_numpy(float) * np.asarray(rate) for name in _MONEY},
    )
