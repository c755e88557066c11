"""Huge campaigns, and huge numbers of them."""

from collections.abc import Iterator

from benchmarks.tools import against, fastest, inline, spec, watched

GB = 1e9
CAMPAIGNS = 100_000


def one_campaign() -> Iterator[tuple[str, str]]:
    small, large = fastest(inline(spec(10_000, 1)), inline(spec(100_000, 1)), rounds=2)
    yield "One campaign of 100,000 objects, time over 10,000", f"{large:.1f} s, {against(large / small, at_most=12)}"
    peak = watched(spec(100_000, 1), "--engine", "inline").peak_bytes["driver"]
    yield "Its memory in GB, inline", against(peak / GB, at_most=1.5)


def many_campaigns() -> Iterator[tuple[str, str]]:
    for detail in ("hourly", "totals"):
        peaks = watched(spec(10, CAMPAIGNS, detail=detail), "--actors", "2").peak_bytes
        for role in ("driver", "coordinator"):
            what = f"{CAMPAIGNS:,} campaigns of 10 objects, {detail}: the {role}'s memory in GB"
            yield what, against(peaks[role] / GB, at_most=1)


def measure() -> Iterator[tuple[str, str]]:
    for part in (one_campaign, many_campaigns):
        yield from part()
