import itertools
from html.parser import HTMLParser

import pytest

import skott_ray

MARKUP = ["</script><b>x", '<a href="#y">y</a>', "%{y} &amp; $x$", "<!--<script>", "日本語の名前"]


class Page(HTMLParser):
    """A report as a reader without JavaScript sees it."""

    def __init__(self, results):
        super().__init__()
        self.results = results
        self.path = results.folder / "report.html"
        self.tags = []
        self.scripts = {}
        self._texts = []
        self._script = None
        self.feed(self.path.read_text("utf-8"))
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("script", "style"):
            self._script = dict(attributes).get("id", "code")

    def handle_endtag(self, tag):
        self._script = None

    def handle_data(self, text):
        if self._script:
            self.scripts[self._script] = text
        else:
            self._texts.append(text)


@pytest.fixture(scope="session")
def sweep_page(tmp_path_factory):
    """Runs a small sweep with these keys changed, and reads its page."""
    root = tmp_path_factory.mktemp("pages")
    numbers = itertools.count()

    def run(campaign=None, **keys):
        spec = {
            "repetitions": 8,
            "algorithms": ["vnl", "skt1", "skott"],
            "campaign": {"budget": 4800, "hours": 240} | (campaign or {}),
        }
        return Page(skott_ray.run_sweep(spec | keys, out=root / str(next(numbers)), engine="inline"))

    return run


@pytest.fixture(scope="session")
def plain(sweep_page):
    return sweep_page()


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def marked_up(sweep_page):
    """Every name that a user can choose holds markup."""
    return sweep_page(
        {"media_objects": MARKUP, "dsps": {name: {} for name in MARKUP}},
        repetitions=2,
        algorithms=["vnl", *MARKUP],
        variants={name: {"recipe": "skott", "skt2": {"step": 0.02 * n}} for n, name in enumerate(MARKUP, 1)},
        scenarios={name: {"market": {"daily_cycle": n / 10}} for n, name in enumerate(MARKUP)},
    )
