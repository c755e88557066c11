"""Two actors against inline, on a sweep of about a minute."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from benchmarks.tools import against, fastest, inline, spec, watched


def measure() -> Iterator[tuple[str, str]]:
    (sample,) = fastest(inline(spec(100, 500)), rounds=1)
    settings = spec(100, round(500 * 65 / sample))
    engines = (("--engine", "inline"), ("--actors", "2"))
    rounds = [[watched(settings, *engine, look_seconds=3) for engine in engines] for _ in range(2)]
    alone, shared = (min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True))
    yield f"{settings['repetitions']:,} campaigns of 100 objects, inline", f"{alone.seconds:.1f} s"
    start, stop = (shared.execution[f"ray_{end}_seconds"] for end in ("start", "stop"))
    yield "On two actors", f"{shared.seconds:.1f} s, besides {start:.1f} s to start Ray and {stop:.1f} s to stop it"
    yield "Speed-up", against(alone.seconds / shared.seconds, at_least=1.7)
    half = spec(100, settings["repetitions"] // 2)
    with ThreadPoolExecutor(2) as pool:
        halves = list(pool.map(lambda _: watched(half, *engines[0], look_seconds=3).seconds, range(2)))
    yield "What the machine allows: two inline halves side by side", f"{alone.seconds / max(halves):.2f}"
