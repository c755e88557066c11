"""The manual's commands and examples print what it shows, and its tables are true to the code."""

import doctest
import inspect
import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import skott_ray as sr
import skott_ray.env
from skott_ray.campaign import Dsp, MediaObject
from skott_ray.simulator.markets.settings import Change, KnownObject
from skott_ray.simulator.sweep.spec.competitors import CompetitorSettings
from skott_ray.simulator.sweep.spec.schema import SECTIONS, BacktestNotes, TopLevel, Variant, with_defaults
from skott_ray.simulator.sweep.spec.validation import check_spec
from skott_ray.support.settings import plain

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
PUBLIC = [getattr(module, name) for module in (sr, skott_ray.env) for name in module.__all__ if name != "__version__"]
NUMBER = re.compile(r"(\d[\d,]*(?:\.\d+)?)")
TABLES = {
    "Top level": TopLevel,
    **SECTIONS,
    "campaign.objects.NAME": MediaObject,
    "campaign.dsps.NAME": Dsp,
    "market.known.NAME": KnownObject,
    "An entry of market.changes": Change,
    "competitors.NAME": CompetitorSettings,
    "variants.NAME": Variant,
    "backtest": BacktestNotes,
}


def blocks(language):
    pattern = f"```{language}\n(?!# Save as)(.*?)```"
    return [pytest.param(code, id=page.name) for page in PAGES for code in re.findall(pattern, page.read_text(), re.S)]


def key_tables():
    lines = []
    for title, section in TABLES.items():
        lines += [f"### {title}", "", "| Key | Default | Meaning |", "| --- | --- | --- |"]
        for key, field in section.model_fields.items():
            default = with_defaults({"campaign": {"initial_bid": None}}).get(title, {}).get(key)
            default = plain(field.default) if default is None and not field.is_required() else default
            lines.append(f"| `{key}` | {'' if default is None else f'`{json.dumps(default)}`'} | {field.description} |")
        lines.append("")
    return "\n".join(lines)


def test_the_spec_page_has_every_key_as_the_code_has_it():
    assert (ROOT / "docs/spec.md").read_text().endswith(key_tables()), key_tables()


def steps(page):
    """Each block to run or to save, with the `output` block that follows it, if one does."""
    found = re.findall(r"```(\w*)\n(.*?)```", page.read_text("utf-8"), re.S)
    pairs = zip(found, [*found[1:], ("", "")], strict=False)
    return [
        (kind, code, shown * (after == "output"))
        for (kind, code), (after, shown) in pairs
        if kind in ("sh", "python") or code.startswith("# Save as")
    ]


def shows(output, expected):
    """Whether each line is printed, in order. "..." stands for anything, and other machines may round otherwise."""
    lines = iter(output.splitlines())

    def is_like(line, wanted):
        parts = [NUMBER.split(" ".join(text.split())) for text in (line, wanted.removesuffix("..."))]
        if wanted.endswith("..."):
            parts[0] = [
                *parts[0][: len(parts[1]) - 1],
                *(each[: len(parts[1][-1])] for each in parts[0][len(parts[1]) - 1 :][:1]),
            ]
        numbers = [[float(number.replace(",", "")) for number in each[1::2]] for each in parts]
        return parts[0][::2] == parts[1][::2] and numbers[0] == pytest.approx(numbers[1], rel=0.01, abs=0.011)

    return [
        want for want in expected.splitlines() if want.strip(". ") and not any(is_like(line, want) for line in lines)
    ] == []


def run_step(cli, capsys, kind, code, names):
    if kind == "sh":
        commands = [shlex.split(line) for line in code.replace("\\\n", " ").splitlines()]
        assert {program for program, *_ in commands} == {"skott-ray"}
        return "".join(cli(*words[1:], *["--engine", "inline"] * (words[1] == "sweep")) for words in commands)
    if saved := re.match(r"# Save as (\S+)\n", code):
        return str(Path(saved[1]).write_text(code))
    exec(code, names)
    return capsys.readouterr().out


@pytest.mark.parametrize("page", list(filter(steps, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run_in_order_and_print_what_it_shows(cli, capsys, page):
    shutil.copytree(ROOT / "docs/examples", "docs/examples")
    names = {"__name__": "__main__"}
    for kind, code, expected in steps(page):
        output = run_step(cli, capsys, kind, code, names)
        assert expected or "assert" in code or code.startswith("# Save as"), f"nothing checks this:\n{code}"
        assert shows(output, expected), output


def test_the_check_of_outputs_tells_right_from_wrong():
    printed = "Spent  1,200.50 EUR\nBrand  50.00 to 60.00  cheap\n"
    assert shows(printed, "Spent 1,200.51 EUR\n...\nBrand 50.00 to 60.00 ...")
    assert not any(shows(printed, wrong) for wrong in ("Spent 1,300.50 EUR", "Socks ...", "Brand ...\nSpent ..."))


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_the_examples_in_docstrings_hold(public):
    runner = doctest.DocTestRunner()
    outcomes = [runner.run(examples) for examples in doctest.DocTestFinder().find(public)]
    assert not any(outcome.failed for outcome in outcomes)
    assert public.__doc__


@pytest.mark.parametrize("function", list(filter(inspect.isfunction, PUBLIC)), ids=lambda function: function.__name__)
def test_public_functions_name_and_explain_every_keyword(function):
    assert all(heading in function.__doc__ for heading in ("Args:", "Returns:", "Examples:"))
    for name, parameter in inspect.signature(function).parameters.items():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert re.search(rf"^\s+{name}: ", function.__doc__, re.M)


def test_every_key_of_a_campaign_is_in_its_docstring():
    attributes = sr.Campaign.__doc__.split("Attributes:")[1].split("Raises:")[0]
    assert re.findall(r"^ *(\w+): ", attributes, re.M) == list(sr.Campaign.model_fields)


@pytest.mark.parametrize("code", blocks("toml"))
def test_example_specs_are_valid(code):
    assert len(check_spec(tomllib.loads(code), Path()).sweep.cases) == 2


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        headings = re.findall("^#+ (.*)", path.read_text(), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_public_names_are_those_of_the_manual():
    introduction = (ROOT / "docs/python.md").read_text().split("## ")[0]
    assert set(re.findall(r"`(\w+)`", introduction)) == {*sr.__all__, "skott_ray"}
    in_reference = re.findall(r"^::: .*\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.M)
    assert sorted(in_reference) == sorted(public.__name__ for public in PUBLIC)
