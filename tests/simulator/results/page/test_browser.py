"""The page in a real browser."""

import json
import re
from pathlib import Path

import pytest
from browser import CHROMIUM, probed


@pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on PATH")
def test_plots_draw_follow_the_controls_and_keep_names_as_text(marked_up, markup, tmp_path):
    probe = Path(__file__).with_name("probe.js").read_text("utf-8")
    seen = json.loads(probed(marked_up.path, probe, tmp_path))

    assert seen["faults"] == []
    assert seen["cases"] == ["case-2"]
    assert seen["plots"] == 15
    assert seen["untitledPlots"] == seen["linksInPlots"] == 0
    assert seen["overflow"] <= 0
    assert sorted(seen["ticks"]) == sorted(markup)
    assert all(name in seen["hover"] for name in markup)

    hidden = "#{:02x}{:02x}{:02x}".format(*map(int, re.findall(r"\d+", seen["hiddenColour"])))
    assert len(set(seen["colours"])) == 6
    assert set(seen["colours"]) - set(seen["coloursAfterHiding"]) == {hidden}


@pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on PATH")
def test_the_section_on_competitors_draws_and_keeps_names_as_text(sweep_page, markup, tmp_path):
    page = sweep_page(
        {"hours": 24, "budget": 1, "media_objects": 2},
        algorithms=["vnl"],
        market={"inventory": 50},
        competitors={name: {"algorithm": "vnl"} for name in markup},
    )
    probe = """addEventListener("load", () => setTimeout(() => {
      const section = document.querySelector("#plots section");
      const names = [...section.querySelectorAll("tbody th")].map((cell) => cell.textContent);
      const prices = section.querySelector(".js-plotly-plot").data.filter((trace) => trace.line);
      document.title = JSON.stringify([document.body.dataset.state, names, prices.map((trace) => trace.y.length)]);
    }, 5000));"""
    assert json.loads(probed(page.path, probe, tmp_path)) == ["drawn", ["ours", *markup], [24] * 6]
