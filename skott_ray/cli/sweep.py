"""The simulator's commands: `skott-ray sweep`, `init` and `report`."""

import signal
import warnings
from typing import Any, Literal

import click

from skott_ray.errors import InputError
from skott_ray.simulator.sweep.spec.presets import preset_names

_INTERRUPTED_STATUS = 130  # what a shell gives a command that Ctrl-C ended


def _list_presets_in_help(command: click.Command) -> click.Command:
    """Replace "{presets}" in a command's help with the presets' names."""
    *others, last = [f"`{name}`" for name in preset_names()]
    command.help = (command.help or "").replace("{presets}", f"{', '.join(others)} and {last}")
    return command


def _parse_assignments(assignments: tuple[str, ...]) -> dict[str, Any]:
    """Return the values of the `--set KEY=VALUE` options, by key."""
    from skott_ray.simulator.sweep.spec.tables import parse_value

    malformed = [text for text in assignments if "=" not in text]
    if malformed:
        raise InputError(*[f"--set {text!r}: write KEY=VALUE, such as campaign.budget=7200" for text in malformed])
    overrides = {}
    for text in assignments:
        key, _, value = text.partition("=")
        overrides[key] = parse_value(value)
    return overrides


@_list_presets_in_help
@click.command()
@click.argument("spec", required=False, metavar="[SPEC.toml | PRESET]")
@click.option("--out", type=click.Path(), metavar="DIR", help="The result folder, or s3://BUCKET/PATH. By default new.")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Set a dotted key to a TOML value.")
@click.option("--resume", is_flag=True, help="Go on with the unfinished sweep in --out, or the latest one here.")
@click.option("--extend", is_flag=True, help="Run only the repetitions, algorithms and grid values that --out lacks.")
@click.option("--keep-going", is_flag=True, help="If an algorithm fails, finish the rest, and exit with status 1.")
@click.option("--engine", type=click.Choice(["ray", "inline"]), default="ray", help="inline runs without Ray.")
@click.option("--actors", type=int, metavar="N", help="Worker actors, up to one per partition. By default one per CPU.")
@click.option("--cpus-per-actor", type=int, default=1, metavar="N", help="CPUs for each worker actor. By default 1.")
@click.option("--gpus-per-actor", type=float, default=0, metavar="N", help="GPUs for each, such as 1 or 0.25.")
@click.option("--address", metavar="HOST:PORT", help="Join a running Ray cluster, as RAY_ADDRESS does.")
def sweep(
    spec: str | None,
    out: str | None,
    assignments: tuple[str, ...],
    resume: bool,
    extend: bool,
    keep_going: bool,
    engine: Literal["ray", "inline"],
    actors: int | None,
    cpus_per_actor: int,
    gpus_per_actor: float,
    address: str | None,
) -> None:
    """Simulate algorithms on a market and compare them.

    The presets are {presets}; the default is `paper`. Results are the same on any engine and number of actors.

    \b
    Examples:
      skott-ray sweep
      skott-ray sweep stress --set repetitions=100 --out results/stress
      skott-ray sweep --extend --set repetitions=200 --out results/stress
      skott-ray sweep spec.toml --set 'algorithms=["vnl", "dual"]' --address auto
    """
    overrides = _parse_assignments(assignments)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as cleanly as on Ctrl-C
    try:
        from skott_ray.cli.sweep_summary import print_results
        from skott_ray.cli.terminal import show_progress
        from skott_ray.simulator.results.failures import FailureWarning
        from skott_ray.simulator.sweep.run import run_sweep
        from skott_ray.simulator.sweep.spec.validation import SpecWarning

        with show_progress() as progress, warnings.catch_warnings():
            # They are printed beside the results, where they are not missed.
            warnings.simplefilter("ignore", SpecWarning)
            warnings.simplefilter("ignore", FailureWarning)
            results = run_sweep(
                spec,
                out,
                overrides=overrides,
                engine=engine,
                actors=actors,
                address=address,
                cpus_per_actor=cpus_per_actor,
                gpus_per_actor=gpus_per_actor,
                resume=resume,
                extend=extend,
                keep_going=keep_going,
                progress=progress,
            )
    except (KeyboardInterrupt, SystemExit) as stop:  # Ray turns SIGTERM into the latter
        how_to_resume = getattr(stop, "__notes__", [])
        click.echo(" ".join(["Stopped.", *how_to_resume]), err=True)
        raise SystemExit(_INTERRUPTED_STATUS) from None
    print_results(results)
    if not results.failures.empty:
        raise SystemExit(1)


@_list_presets_in_help
@click.command()
@click.argument("preset", default="paper")
def init(preset: str) -> None:
    """Print a commented spec to start from.

    The presets are {presets}; the default is `paper`.

    \b
    Example:
      skott-ray init > spec.toml
    """
    from skott_ray.simulator.sweep.spec.template import render_commented_spec

    click.echo(render_commented_spec(preset), nl=False)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path())
@click.option(
    "--table",
    type=click.Choice(["latex", "markdown"]),
    help="Only print the summary, as a table to paste into a paper.",
)
def report(folder: str, table: str | None) -> None:
    """Rebuild a result folder's page, and print its summary. DIR may be s3://BUCKET/PATH.

    \b
    Examples:
      skott-ray report results
      skott-ray report results --table latex > table.tex
    """
    from skott_ray.cli.sweep_summary import print_for_publishing, print_results
    from skott_ray.simulator.results.folder import Results
    from skott_ray.simulator.results.page import write_page

    results = Results(folder)
    if table:
        print_for_publishing(results, table)
        return
    write_page(results)
    print_results(results)
