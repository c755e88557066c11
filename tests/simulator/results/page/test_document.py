"""report.html as a file: bounded, offline, repeatable, and refused when the folder is damaged."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest
from processes import existing

from skott_ray import InputError, Results
from skott_ray.simulator.results.page import document, write_page
from skott_ray.simulator.results.page.plots import assign_styles


@pytest.fixture
def copy(plain, tmp_path):
    return shutil.copytree(plain.results.folder, tmp_path / "another folder")


def test_rebuilding_elsewhere_gives_the_same_bytes_without_the_epochs(plain, copy):
    for name in ("report.html", "epochs.parquet"):
        (copy / name).unlink()
    write_page(Results(copy))
    assert (copy / "report.html").read_bytes() == plain.path.read_bytes()


def test_links_to_nothing_outside_itself(marked_up):
    links = [attributes[key] for _, attributes in marked_up.tags for key in ("src", "href") if key in attributes]
    assert links
    assert all(link.startswith(("#", "data:")) for link in links)


def test_many_algorithms_and_cases_fit_and_what_is_left_out_is_named(sweep_page):
    names = [f"<{number}>" + "&" * 80 for number in range(100)]
    page = sweep_page(
        {"hours": 30, "day_parting": False, "media_objects": [f"object {n} {'x' * 180}" for n in range(60)]},
        repetitions=1,
        detail="totals",
        algorithms=names,
        variants={name: {"recipe": "vnl"} for name in names},
        grid={"seed": list(range(8))},
    )
    assert 0.8 * document.MAX_PAGE_BYTES < page.path.stat().st_size < document.MAX_PAGE_BYTES
    assert "plots-0" in page.scripts
    assert "plots-7" not in page.scripts
    assert "of 8 cases. The answer and the grid's plots count them all" in page.text
    assert "All of it is in resolved-spec.toml" in page.text


def test_a_hundred_algorithms_all_look_different():
    names = [str(number) for number in range(100)]
    assert len({(style.colour, style.dash) for style in assign_styles(names[0], names).values()}) == 100


def _changed(change):
    def damage(path):
        if path.suffix == ".csv":
            change(pd.read_csv(path)).to_csv(path, index=False)
        else:
            change(pd.read_parquet(path)).to_parquet(path, index=False)

    return damage


DAMAGE = {
    "missing": lambda path: path.unlink(),
    "garbled": lambda path: path.write_bytes(b"\xff\x00 nothing"),
    "no rows": _changed(lambda table: table.head(0)),
    "few columns": _changed(lambda table: table[["algorithm", "case"]]),
    "other names": _changed(lambda table: table.assign(algorithm="other")),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", ["summary.csv", "runs.parquet", "curves.parquet", "objects.parquet"])
def test_a_damaged_table_is_bad_input_and_the_old_page_stays(plain, copy, name, damage):
    DAMAGE[damage](copy / name)
    with pytest.raises(InputError, match="run the sweep again"):
        write_page(Results(copy))
    assert (copy / "report.html").read_bytes() == plain.path.read_bytes()


def test_a_missing_spec_is_bad_input(copy):
    (copy / "resolved-spec.toml").unlink()
    with pytest.raises(InputError, match="resolved-spec"):
        write_page(Results(copy))


def test_writing_imports_nothing_slow(copy):
    program = (
        "import sys, skott_ray; from skott_ray.simulator.results.page import write_page;"
        "write_page(skott_ray.Results(sys.argv[1])); print(*sys.modules)"
    )
    modules = subprocess.run([sys.executable, "-c", program, copy], capture_output=True, text=True, check=True).stdout
    assert not existing("ray", "numba", "plotly", "skott_ray.simulator.sweep", "skott_ray.cli") & set(modules.split())
