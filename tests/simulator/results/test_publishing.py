"""Tables to publish, and the comparison of any two algorithms."""

import markdown
import pytest
from scipy import stats

import skott_ray as sr

ODD = r"[a]_b|c & <i>50%</i> $x$ *y* \z #~^{}"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    spec = {
        "repetitions": 6,
        "algorithms": ["vnl", "skt1", ODD],
        "variants": {ODD: {"recipe": "skott"}},
        "campaign": {"hours": 96, "budget": 1920},
        "market": {"conversion_rate": 0.1},
        "grid": {"campaign.kpi": ["clicks", "conversions"]},
    }
    return sr.run_sweep(spec, tmp_path_factory.mktemp("publishing"), engine="inline")


def test_a_comparison_is_a_paired_t_interval_in_each_cases_kpi(results):
    compared = results.compare(ODD, "skt1")
    for row in compared.itertuples():
        runs = results.runs[results.runs["case"] == row.case].pivot(index="repetition", columns="algorithm")[row.kpi]
        low, high = stats.ttest_rel(runs[ODD], runs["skt1"]).confidence_interval()
        assert (row.results_diff, row.results_diff_ci) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert compared["kpi"].tolist() == compared["campaign.kpi"].tolist() == ["clicks", "conversions"]


def test_against_the_first_algorithm_it_is_the_summarys(results):
    columns = ["results_pct", "results_pct_ci"]
    expected = results.summary.query("algorithm == 'skt1'")[columns].to_numpy()
    assert results.compare("skt1", "vnl")[columns].to_numpy() == pytest.approx(expected)
    with pytest.raises(sr.InputError, match="did you mean 'skt1'"):
        results.compare("skt", "vnl")


def test_markdown_and_html_keep_names_as_text(cli, results):
    html = markdown.markdown(cli("report", results.folder, "--table", "markdown"), extensions=["tables"])
    for page in (html, results._repr_html_()):
        assert page.count("<td") == 6 * 7
        assert "<i>" not in page
        assert "<em>" not in page
        assert f"{results.summary['spent_pct'][0]:.1f} ±" in page


def test_latex_escapes_every_special_character(cli, results):
    lines = cli("report", results.folder, "--table", "latex").splitlines()
    assert lines[1] == r"\begin{tabular}{lllrrrr}"
    name = (
        r"{[}a{]}\_b\textbar{}c \& \textless{}i\textgreater{}50\%\textless{}/i\textgreater{} \$x\$ {*}y{*} "
        r"\textbackslash{}z \#\textasciitilde{}\textasciicircum{}\{\}"
    )
    assert lines[7].split(" & ")[:2] == ["clicks", name]
