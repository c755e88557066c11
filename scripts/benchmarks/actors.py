"""Two actors against inline, on a sweep of about a minute."""

from collections.abc import Iterator

from benchmarks.tools import against, fastest, inline, spec, watched


def measure() -> Iterator[tuple[str, str]]:
    (sample,) = fastest(inline(spec(100, 500)), rounds=1)
    settings = spec(100, round(500 * 65 / sample))
    alone, shared = watched(settings, "--engine", "inline"), watched(settings, "--actors", "2")
    yield f"{settings['repetitions']:,} campaigns of 100 objects, inline", f"{alone.seconds:.1f} s"
    start, stop = (shared.execution[f"ray_{end}_seconds"] for end in ("start", "stop"))
    yield "On two actors", f"{shared.seconds:.1f} s, besides {start:.1f} s to start Ray and {stop:.1f} s to stop it"
    yield "Speed-up", against(alone.seconds / shared.seconds, at_least=1.7)
