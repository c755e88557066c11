"""`skott-ray sweep`, `init` and `report`."""

import signal
from pathlib import Path
from typing import Any

import click

from skott_ray.errors import InputError
from skott_ray.simulator.sweep.spec.preset_files import preset_names

_INTERRUPTED = 130


def _naming_presets(command: click.Command) -> click.Command:
    names = [f"`{name}`" for name in preset_names()]
    command.help = (command.help or "").replace("{presets}", f"{', '.join(names[:-1])} and {names[-1]}")
    return command


@_naming_presets
@click.command()
@click.argument("spec", required=False, metavar="[SPEC.toml | PRESET]")
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="The result folder. By default a new one.")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Set a dotted key to a TOML value.")
@click.option("--resume", is_flag=True, help="Go on with the unfinished sweep in --out, or the latest one here.")
@click.option("--engine", type=click.Choice(["ray", "inline"]), default="ray", help="inline runs without Ray.")
@click.option("--actors", type=int, metavar="N", help="Worker actors, up to one per partition. By default one per CPU.")
@click.option("--address", metavar="HOST:PORT", help="Join a running Ray cluster, as RAY_ADDRESS does.")
def sweep(spec: str | None, assignments: tuple[str, ...], **options: Any) -> None:
    """Simulate algorithms on a market and compare them.

    The presets are {presets}; the default is `paper`. Results are the same on any engine and number of actors.

    \b
    Examples:
      skott-ray sweep
      skott-ray sweep stress --set repetitions=100 --out results/stress
      skott-ray sweep spec.toml --set 'algorithms=["vnl", "dual"]' --address auto
    """
    from skott_ray.simulator.sweep.spec.spec_text import parse_value

    if faults := [
        f"--set {text!r}: write KEY=VALUE, such as campaign.budget=7200" for text in assignments if "=" not in text
    ]:
        raise InputError(*faults)
    overrides = {key: parse_value(value) for key, _, value in (text.partition("=") for text in assignments)}
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        from skott_ray.cli.progress import live_progress
        from skott_ray.cli.sweep_summary import show_results
        from skott_ray.simulator.sweep.run import run_sweep

        with live_progress() as progress:
            results = run_sweep(spec, overrides=overrides, progress=progress, **options)
    except (KeyboardInterrupt, SystemExit) as stop:  # Ray turns SIGTERM into the latter
        click.echo(" ".join(["Stopped.", *getattr(stop, "__notes__", [])]), err=True)
        raise SystemExit(_INTERRUPTED) from None
    show_results(results)


@_naming_presets
@click.command()
@click.argument("preset", default="paper")
def init(preset: str) -> None:
    """Print a commented spec to start from.

    The presets are {presets}; the default is `paper`.

    \b
    Example:
      skott-ray init > spec.toml
    """
    from skott_ray.simulator.sweep.spec.template import commented_spec

    click.echo(commented_spec(preset), nl=False)


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report(folder: Path) -> None:
    """Rebuild a result folder's page, and print its summary.

    \b
    Example:
      skott-ray report results
    """
    from skott_ray.cli.sweep_summary import show_results
    from skott_ray.simulator.results.folder import Results
    from skott_ray.simulator.results.page import write_page

    results = Results(folder)
    write_page(results)
    show_results(results)
