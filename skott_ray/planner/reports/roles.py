"""Deciding which column plays which role."""

from dataclasses import dataclass

from skott_ray.errors import InputError
from skott_ray.planner.reports.casting import Casting
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.hierarchy import Hierarchy, Identity, cast_hierarchy
from skott_ray.planner.reports.options import DELIVERY, IDENTITIES, OUTCOMES, REQUIRED, SHARES, ReadOptions
from skott_ray.planner.reports.recognition import cast_platform, dialect_of
from skott_ray.planner.reports.setting_roles import cast_settings
from skott_ray.planner.reports.time_roles import cast_time
from skott_ray.support.tables.table import Table
from skott_ray.support.tables.text import shorten


@dataclass(frozen=True)
class Roles:
    hierarchy: Hierarchy
    columns: dict[str, int]
    """The column of each other role. "end" is there when the date is the start of a range."""
    date_is_start: bool
    platform: str
    """The platform of rows that name none, or ""."""
    counts_views: bool
    """Whether the column of conversions includes those after a mere view."""

    @property
    def media_object(self) -> Identity:
        return self.hierarchy.media_object

    @property
    def parents(self) -> list[Identity]:
        return self.hierarchy.parents

    @property
    def delivery(self) -> list[int]:
        """The columns of impressions, if there is one, of clicks and of spend."""
        return [self.columns[role] for role in DELIVERY if role in self.columns]

    @property
    def naming(self) -> list[int]:
        """The columns that make a media object's key."""
        return [column for identity in (*self.parents, self.media_object) for column in identity.columns]

    @property
    def used(self) -> set[int]:
        identities = (self.media_object, *self.parents, *self.hierarchy.above.values())
        return {*self.columns.values(), *(column for identity in identities for column in identity.columns)}

    def headers(self, table: Table) -> dict[str, str]:
        """The header that took each role."""
        own = self.media_object.columns
        named = dict(zip(("media_object", "name"), own, strict=False)) | self.columns
        headers = {role: table.headers[column] for role, column in named.items()}
        if self.parents:
            headers["campaign"] = " / ".join(table.headers[parent.columns[-1]] for parent in self.parents)
        return headers


def assign_roles(table: Table, options: ReadOptions, findings: Findings) -> Roles:
    casting = Casting(table, options, findings)
    platform = cast_platform(casting, options)
    casting.dialect = dialect_of(casting, platform)
    date_is_start = cast_time(casting, options)
    for role in (*DELIVERY, *OUTCOMES, *SHARES):
        casting.cast(role, casting.may_be_figures)
    casting.cast("currency")
    casting.faults += [_absent(casting, role) for role in DELIVERY if role in REQUIRED and role not in casting.columns]
    hierarchy = cast_hierarchy(casting)
    if (faults := casting.faults) or hierarchy is None:
        if len(faults) > 1 or "--column" in faults[0]:
            faults[-1] += f" The file's headers are {shorten(', '.join(table.headers), 400)!r}."
        raise InputError(*faults)
    if "impressions" not in {*casting.columns, *casting.unused}:
        findings.notes.append("There is no column of impressions. If one was missed, pass --column impressions=HEADER.")

    cast_settings(casting, hierarchy)
    columns = {role: column for role, column in casting.columns.items() if role not in IDENTITIES}
    is_found = "conversions" in columns and "conversions" not in casting.stated
    counts_views = is_found and casting.could_be(columns["conversions"], "with_views")
    return Roles(hierarchy, columns, date_is_start, platform, counts_views)


def _absent(casting: Casting, role: str) -> str:
    rate = " A click-through rate is too rounded to give them." if role == "clicks" and casting.matches("ctr") else ""
    return (
        f"{casting.table.name} has no {role} column.{rate} "
        f"Name it with --column {role}=HEADER, or export the report again with it."
    )
