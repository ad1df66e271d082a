"""The README, the docs, the examples and the notebook run, and say nothing stale."""

import importlib
import re
import runpy
from pathlib import Path

import matplotlib
import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
matplotlib.use("Agg")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("error::sqensemble.ExpertFailureWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), names)
    assert any(str(getattr(v, "__module__", "")).startswith("sqensemble") for v in names.values())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("package", ["", ".river", ".sktime", ".rules", ".concepts", ".report"])
def test_the_reference_has_every_public_name(package):
    listed = set(re.findall(r"`(\w+)[`(]", (ROOT / "docs/api.md").read_text("utf-8")))
    assert set(importlib.import_module("sqensemble" + package).__all__) - listed == set()


@pytest.mark.filterwarnings("ignore::sqensemble.ExpertFailureWarning")
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("demo", "sqensemble, debias=True"),
        ("weekly_job", "The job said what a backtest says: True"),
        ("tune_river", "Running now"),
        ("tune_scikit_learn", "Running now"),
        ("drift", "Identical: True"),
        ("subsets", "The best path: predict now runs only ['last hour, ridge'"),
    ],
)
@pytest.mark.slow
def test_the_examples_run(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert expected in capsys.readouterr().out


@pytest.mark.slow
def test_the_notebook_runs_without_a_warning():
    notebook = NotebookClient(nbformat.read(ROOT / "examples/manual.ipynb", 4)).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output for output in outputs if output.get("name") == "stderr"] == []
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1
