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
