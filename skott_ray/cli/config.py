"""`--config FILE`: a command's options in TOML, so that a morning's run is one short command."""

import tomllib
from datetime import date
from pathlib import Path
from typing import Any

import click

from skott_ray.errors import InputError, suggestion

FORMAT_VERSION = 1

_ALIASES = {"reports": "report", "events": "event", "columns": "column", "rates": "rate", "plan-for": "for"}
# One file serves `plan` and `forecast`. These keys are only the plan's, though a forecast has an --out too.
_OF_PLAN_ONLY = ("out", "upload", "history", "for", "dry-run")


def _load_config(ctx: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Make the file's values the defaults of the command's options, so that a flag still overrides each."""
    if path is None:
        return
    parameters = {
        "report" if isinstance(each, click.Argument) else each.opts[0].removeprefix("--"): each
        for each in ctx.command.params
        if each.name != "config"
    }
    defaults: dict[str, Any] = {}
    for written, value in _read_toml(path).items():
        key = written.replace("_", "-")
        key = _ALIASES.get(key, key)
        if ctx.command.name != "plan" and key in _OF_PLAN_ONLY:
            continue
        if key not in parameters:
            raise InputError(f"{path}: there is no option {written!r}; {suggestion(key, parameters)}")
        parameter = parameters[key]
        if parameter.name in defaults:
            raise InputError(f"{path}: {key} is given twice; keep one")
        try:
            defaults[str(parameter.name)] = arguments = _as_arguments(value, parameter, path.parent)
            parameter.type_cast_value(ctx, arguments)
        except click.BadParameter as error:
            raise InputError(f"{path}: {written}: {error.message}") from None
    ctx.default_map = defaults


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check --config") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not text in UTF-8; save it so") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Put words and paths in single quotes") from None
    if content.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: format_version must be {FORMAT_VERSION}; for a newer file, upgrade skott-ray")
    return content


def _as_arguments(value: Any, parameter: click.Parameter, folder: Path) -> Any:
    """Return a value as the texts that the command line would have. Paths start at the file's `folder`."""
    if isinstance(value, dict):
        value = [f"{name}={each}" for name, each in value.items()]
    takes_several = parameter.multiple or parameter.nargs == -1
    if isinstance(value, list) and not takes_several:
        raise click.BadParameter("takes one value, and not a list or a table")
    texts = []
    for each in value if isinstance(value, list) else [value]:
        if isinstance(each, list | dict):
            raise click.BadParameter("takes plain values")
        text = each.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00") if isinstance(each, date) else str(each)
        texts.append(str(folder / Path(text).expanduser()) if isinstance(parameter.type, click.Path) else text)
    return texts if takes_several else texts[0]


config_option = click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="FILE",
    is_eager=True,
    expose_value=False,
    callback=_load_config,
    help="Any of these options, and `report`, in TOML. A flag overrides the file.",
)
