"""Huge campaigns, and huge numbers of them."""

from collections.abc import Iterator

from benchmarks.tools import HOURS, against, fastest, inline, spec, watched

GB = 1e9
CAMPAIGNS = 100_000


def one_campaign() -> Iterator[tuple[str, str]]:
    small, large = fastest(inline(spec(10_000, 1)), inline(spec(100_000, 1)), rounds=2)
    yield "One campaign of 100,000 objects, time over 10,000", f"{large:.1f} s, {against(large / small, at_most=12)}"
    peak = watched(spec(100_000, 1), "--engine", "inline").peak_bytes["driver"]
    yield "Its memory in GB, inline", against(peak / GB, at_most=1.5)


def many_campaigns() -> Iterator[tuple[str, str]]:
    """A role's cost is its processor time, less that in a sweep which only starts and stops."""
    idle = watched(spec(10, 4000, detail="totals"), "--actors", "2").cpu_seconds
    work = (CAMPAIGNS - 4000) * 10 * HOURS
    for detail in ("hourly", "daily", "totals"):
        usage = watched(spec(10, CAMPAIGNS, detail=detail), "--actors", "2")
        costs = {role: max(used - idle.get(role, 0.0), 0.01) for role, used in usage.cpu_seconds.items()}
        name = f"{CAMPAIGNS:,} campaigns of 10 objects, {detail}"
        for role in ("driver", "coordinator"):
            yield f"{name}, the {role}'s memory in GB", against(usage.peak_bytes[role] / GB, at_most=1)
        yield (
            f"{name}, ns per object-hour",
            ", ".join(f"{role} {1e9 * cost / work:.3f}" for role, cost in costs.items()),
        )
        fed = costs["worker"] / max(costs["driver"], costs["coordinator"])
        yield f"{name}, workers that they can feed", against(fed, at_least=500) if detail == "totals" else f"{fed:.0f}"


def measure() -> Iterator[tuple[str, str]]:
    yield from one_campaign()
    yield from many_campaigns()
