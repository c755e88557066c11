"""The `skott-ray` command. Commands import what they need when they run, so that `--help` is instant."""

import sys
from contextlib import suppress
from typing import Any

import click

from skott_ray.cli.fit import fit
from skott_ray.cli.forecast import forecast
from skott_ray.cli.inspect import inspect
from skott_ray.cli.plan import plan
from skott_ray.cli.sweep import init, report, sweep
from skott_ray.errors import InputError, RunError
from skott_ray.support.kernels.compiling import on_first_compile
from skott_ray.version import __version__


def _say_compiling() -> None:
    with suppress(OSError):  # a log that nobody reads any more is no reason to stop
        print("Compiling to machine code. This happens only once.", file=sys.stderr, flush=True)


class _ErrorReportingGroup(click.Group):
    """Prints an expected failure as a message, and exits with status 2 for bad input or 1 for failed work."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with on_first_compile(_say_compiling):
                return super().invoke(ctx)
        except BrokenPipeError:  # as under `| head`; Click ends quietly
            raise
        except (InputError, RunError, OSError) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_ErrorReportingGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="skott-ray")
def main() -> None:
    """How should this budget be split, and what should each line item bid?

    \b
    Example:
      skott-ray sweep paper
    """


for command in (sweep, init, report, inspect, fit, plan, forecast):
    main.add_command(command)
