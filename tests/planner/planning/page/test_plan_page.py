import html
import json
import re
from pathlib import Path

import pandas as pd
import pytest
from browser import CHROMIUM, probed
from buyer import download

APRIL = ["--start", "2026-03-23", "--end", "2026-04-26", "--out", "plan.csv"]
MARKUP = ["</script><b>x", '<img src=x onerror="document.title=1">', "<!--<script>", "日本語の名前"]
PROBE = """
const faults = [];
addEventListener("error", (event) => faults.push(event.message));
addEventListener("load", () => {
  const texts = (selector) => [...document.querySelectorAll(selector)].map((node) => node.textContent);
  const seen = { faults, state: document.body.dataset.state, first: texts("#changes tbody th").length };
  document.getElementById("more-rows").click();
  seen.more = texts("#changes tbody th").length;
  seen.overflow = document.documentElement.scrollWidth - innerWidth;
  seen.broken = [...document.querySelectorAll("svg")].filter((svg) => /NaN|Infinity/.test(svg.innerHTML)).length;
  const search = document.getElementById("search");
  search.value = "<";
  search.dispatchEvent(new Event("input"));
  Object.assign(seen, { rows: texts("#changes tbody th"), curves: texts("#curves bdi") });
  seen.images = document.images.length;
  document.title = JSON.stringify(seen);
});
"""


def page_text():
    content = re.sub(r"<(script|style).*?</\1>", "", Path("plan.html").read_text("utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", content)).split())


def test_it_says_what_to_change_and_what_is_assumed_without_any_script(cli):
    table = download(Budget=100)
    table.to_csv("report.csv", index=False)
    cli("plan", "report.csv", "--budget", 14_000, *APRIL)
    plan, text = pd.read_csv("plan.csv"), page_text()
    for row in plan.itertuples():
        assert f"{row.name} 100.00 to {row.budget:.2f}" in text
        assert row.reason in text
    assert f"{table['Cost'][table['Day'] >= '2026-03-23'].sum():,.2f} spent to date" in text
    assert "expected spend by the end 100% of the budget" in text
    assert "cannot tell" in text
    assert text.count("observational") == 1
    assert not re.search("(src|href)=.?http", Path("plan.html").read_text("utf-8"))


def test_a_used_up_budget_has_a_page_and_another_file_of_that_name_is_left_alone(cli):
    download().to_csv("report.csv", index=False)
    cli("plan", "report.csv", "--budget", 10, *APRIL)
    assert "Pause 4 budgets" in page_text()
    Path("plan.html").write_text("<title>Mine</title>")
    assert "left alone" in cli("plan", "report.csv", "--budget", 10, *APRIL, status=2)


@pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on PATH")
def test_thousands_of_objects_are_shown_a_few_at_a_time_and_names_stay_text(cli, tmp_path):
    names = [*MARKUP, *(f"campaign {number}" for number in range(2000))]
    download({name: 0.5 + at % 7 / 5 for at, name in enumerate(names)}, days=8).to_csv("report.csv", index=False)
    cli("plan", "report.csv", "--budget", 35 * 100 * len(names), *APRIL)
    assert Path("plan.html").stat().st_size < 1_000_000
    seen = json.loads(probed(Path("plan.html"), PROBE, tmp_path))
    assert (seen["faults"], seen["state"], seen["broken"], seen["images"]) == ([], "drawn", 0, 0)
    assert (seen["first"], seen["more"]) == (30, 150)
    assert seen["overflow"] <= 0
    assert sorted(seen["rows"]) == sorted(seen["curves"]) == sorted(MARKUP[:3])
